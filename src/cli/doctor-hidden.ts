import { askEngine, localVolumes } from '../client/engine.js';
import { quote } from '../common/errors.js';
import type { Finding } from './doctor-finding.js';

interface EngineVolume {
  Driver: string;
  Mountpoint: string;
}

/**
 * Docker makes an empty local volume for a name that it cannot find while tsvol is away. From then on containers get
 * that one, and no listing shows tsvol's.
 */
export async function findHiddenVolumes(names: string[], signal: AbortSignal): Promise<Finding[]> {
  const ours = new Set(names);
  const findings: Finding[] = [];
  for (const name of (await localVolumes(signal)).filter((local) => ours.has(local))) {
    // With both drivers listing a name, this is the one that Docker has chosen.
    const chosen = (await askEngine(`/volumes/${encodeURIComponent(name)}`, signal)) as EngineVolume | undefined;
    if (chosen?.Driver !== 'local') continue;
    const cause = `containers get Docker's local volume ${quote(name)}, which hides tsvol's`;
    const cure = `remove them, save what they wrote in ${chosen.Mountpoint}, and run "docker volume rm ${name}" once`;
    findings.push({ name: `volume ${name}`, status: 'failed', detail: `${cause}; ${cure}` });
  }
  return findings;
}
