/** Compares the records with the disk and the kernel. A repair never deletes data. */
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { describeError } from '../../common/errors.js';
import { isId } from '../../common/id.js';
import { asHostPath } from '../../linux/host.js';
import { isMountedElseRemove } from '../../linux/mount-point.js';
import { holdersOf } from '../disk/holder-record.js';
import { homeOf } from '../disk/layout.js';
import { readRecord } from '../disk/volume-record.js';
import { ensureMounted, ensureUnmounted, isHeld, releaseIfIdle, setHolders } from '../mounts/ensure-mounted.js';
import { awaitProcessUsing } from '../mounts/find-process.js';
import { isName } from '../options/names.js';
import { strandedLayers } from '../snapshots/unused-layers.js';
import { loadVolume } from '../state/find-volume.js';
import { lockedInTime } from '../state/locking.js';
import { placeOf, type Store, type Volume } from '../state/store.js';

export interface Finding {
  volume?: string;
  problem: string;
  repairable: boolean;
  repaired: boolean;
}

type Report = (problem: string, mend?: () => Promise<unknown>) => Promise<void>;

const PARALLEL = 16;

export async function checkStore(store: Store, { repair }: { repair: boolean }): Promise<Finding[]> {
  const findings: Finding[] = [];
  const reporter =
    (volume?: string): Report =>
    async (problem, mend) => {
      const finding = { volume, problem, repairable: mend !== undefined, repaired: false };
      findings.push(finding);
      if (!repair || !mend) return;
      try {
        await mend();
        finding.repaired = true;
        store.log.info({ volume, problem }, 'repaired');
      } catch (error) {
        finding.problem += `; the repair failed: ${describeError(error)}`;
      }
    };
  if (store.missingRoot) {
    await reporter()(describeError(store.missingRoot));
    return findings;
  }
  await store.recovered;
  const { volumes, mounts } = store.layout;
  const listed = [...(await readdir(volumes)), ...(await readdir(mounts))].filter(isName);
  const names = [...new Set([...store.volumes.keys(), ...store.unusable.keys(), ...listed])].sort();
  const checkOne = (name: string): Promise<void> =>
    lockedInTime(store, { name, what: 'checking' }, (signal) => checkName(store, name, reporter(name), signal)).catch(
      (error: unknown) => reporter(name)(describeError(error)),
    );
  while (names.length > 0) await Promise.all(names.splice(0, PARALLEL).map(checkOne));
  await checkRoot(store, reporter());
  return findings;
}

async function checkName(store: Store, name: string, report: Report, signal: AbortSignal): Promise<void> {
  // It may have been put there, or repaired, by hand.
  if (!store.volumes.has(name)) loadVolume(store, name);
  const volume = store.volumes.get(name);
  if (!volume) {
    const problem = store.unusable.get(name);
    if (problem) await report(describeError(problem));
    const target = join(store.layout.mounts, name);
    if (await isMountedElseRemove(target))
      await report(`${target} is mounted for no usable volume; unmount it once it is idle`);
    return;
  }
  try {
    readRecord(homeOf(store.layout, name));
    await volume.backend.storage?.verify(placeOf(store, volume));
  } catch (error) {
    await report(describeError(error));
  }
  for (const { problem } of volume.snapshots) if (problem !== undefined) await report(problem);
  await checkMount(store, volume, report, signal);
}

async function checkMount(store: Store, volume: Volume, report: Report, signal: AbortSignal): Promise<void> {
  const place = placeOf(store, volume);
  const holders = holdersOf(volume).length;
  const isMounted = await isMountedElseRemove(place.target);
  if (holders > 0 && (await awaitProcessUsing(store, volume)) === undefined) {
    await report(`it has ${holders} holder${holders === 1 ? '' : 's'} on record, but no process uses it`, async () => {
      await setHolders(store, volume, []);
      await releaseIfIdle(store, volume);
    });
  } else if (isMounted && !isHeld(volume)) {
    await report('it is mounted, but has no holder', () => ensureUnmounted(store, volume, signal));
  } else if (isMounted && (await volume.backend.supervision?.health?.(place, signal))?.dead) {
    await report('its mount is dead, and its containers need a restart', () => ensureMounted(store, volume, signal));
  }
}

async function checkRoot(store: Store, report: Report): Promise<void> {
  const { layout, staging } = store;
  await staging.flush();
  for (const path of await staging.abandoned()) {
    await report(`${asHostPath(path)} is left from unfinished work`, async () => {
      await staging.sweep();
      if ((await staging.abandoned()).includes(path)) throw staging.failureOf(path);
    });
  }
  for (const layer of await strandedLayers(store)) {
    await report(
      `${asHostPath(layer)} has the files of a volume that was moved away; delete it if that is gone for good`,
    );
  }
  const expected: [string, (name: string) => boolean][] = [
    [layout.volumes, isName],
    [layout.staging, isId],
    [layout.layers, (name) => isId(name.replace(/\.claims$/, ''))],
    [layout.trash, (name) => /^\d{13}-./.test(name)],
  ];
  for (const [directory, isExpected] of expected) {
    for (const name of (await readdir(directory)).filter((entry) => !isExpected(entry))) {
      await report(`${JSON.stringify(asHostPath(join(directory, name)))} is not tsvol's, and is kept; move it away`);
    }
  }
}
