/** Holders are what the engines said, and engines forget to say. Only the kernel knows who really uses a volume. */
import { setTimeout as sleep } from 'node:timers/promises';
import { NOWHERE } from '../../linux/mount-table.js';
import { describeProcess, findProcessesIn, readAllMounts } from '../../linux/processes.js';
import { holdersOf } from '../disk/holder-record.js';
import { isOwnMountPoint } from '../disk/layout.js';
import { placeOf, type Store, type Volume } from '../state/store.js';

/** The time that a container may take from Mount's answer to having the volume in its own table. */
const START_MS = 2000;

/** Describes one process that uses the volume, if any does. */
export async function findProcessUsing(store: Store, volume: Volume): Promise<string | undefined> {
  const place = placeOf(store, volume);
  const isVolume = await volume.backend.footprint(place);
  const mounts = isVolume === NOWHERE ? [] : await readAllMounts();
  const seen = mounts.find((entry) => isVolume(entry) && !isOwnMountPoint(store.layout, entry.target));
  if (seen) return describeProcess(seen.pid);
  if (holdersOf(volume).length === 0 || volume.mountpoint === undefined) return undefined;
  const [pid] = await findProcessesIn(volume.mountpoint);
  return pid === undefined ? undefined : describeProcess(pid);
}

/** As `findProcessUsing`, first giving the newest holder the time to start. */
export async function awaitProcessUsing(store: Store, volume: Volume): Promise<string | undefined> {
  const user = await findProcessUsing(store, volume);
  const early = (volume.holders?.changedAt ?? 0) + START_MS - Date.now();
  if (user !== undefined || holdersOf(volume).length === 0 || early <= 0) return user;
  await sleep(Math.min(early, START_MS));
  return findProcessUsing(store, volume);
}
