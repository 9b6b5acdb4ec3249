import { localVolumes } from '../client/engine.js';
import { warn } from './output.js';

const ASK_MS = 2000;

/** For a name that a volume has just been given. Docker gives containers its own `local` volume of that name first. */
export async function warnIfHidden(name: string): Promise<void> {
  // No engine, or one that does not answer, hides nothing that can be known.
  const local = await localVolumes(AbortSignal.timeout(ASK_MS)).catch((): string[] => []);
  if (!local.includes(name)) return;
  warn([
    `Docker has a local volume named ${name}, and containers get that one; remove it with "docker volume rm ${name}" once you no longer need it, or use "tsvol rename"`,
  ]);
}
