import { quote } from '../common/errors.js';
import { askEngine } from './doctor-engine.js';
import type { Finding } from './doctor-finding.js';

interface EngineVolume {
  Name: string;
  Driver: string;
  Mountpoint: string;
}

/**
 * Docker makes an empty local volume for a name that it cannot find while tsvol is away. From then on containers get
 * that one, and no listing shows tsvol's.
 */
export async function findHiddenVolumes(engine: string, names: string[]): Promise<Finding[]> {
  const filters = encodeURIComponent(JSON.stringify({ driver: ['local'] }));
  const { Volumes } = ((await askEngine(engine, `/volumes?filters=${filters}`)) ?? {}) as { Volumes?: EngineVolume[] };
  const ours = new Set(names);
  const findings: Finding[] = [];
  for (const { Name } of (Volumes ?? []).filter((volume) => ours.has(volume.Name))) {
    // With both drivers listing a name, this is the one that Docker has chosen.
    const chosen = (await askEngine(engine, `/volumes/${encodeURIComponent(Name)}`)) as EngineVolume | undefined;
    if (chosen?.Driver !== 'local') continue;
    const cause = `containers get Docker's local volume ${quote(Name)}, which hides tsvol's`;
    const cure = `remove them, save what they wrote in ${chosen.Mountpoint}, and run "docker volume rm ${Name}" once`;
    findings.push({ name: `volume ${Name}`, status: 'failed', detail: `${cause}; ${cure}` });
  }
  return findings;
}
