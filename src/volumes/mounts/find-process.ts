/** Holders are what the engines said, and engines forget to say. Only the kernel knows who really uses a volume. */
import { setTimeout as sleep } from 'node:timers/promises';
import { NOWHERE } from '../../linux/mount-table.js';
import { describeProcess, findProcessesIn, readAllMounts } from '../../linux/processes.js';
import { holdersOf } from '../disk/holder-record.js';
import { isOwnMountPoint } from '../disk/layout.js';
import { placeOf, type Store, type Volume } from '../state/store.js';

/** The time that a container may take from Mount's answer to having the volume in its own table. */
const START_MS = 2000;
/** The same on a busy host, for the rules that must rather take a volume to be in use. */
const SLOW_START_MS = 30_000;
const POLL_MS = 100;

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
  const end = Math.min(volume.holders?.changedAt ?? 0, Date.now()) + START_MS;
  while (true) {
    const user = await findProcessUsing(store, volume);
    if (user !== undefined || holdersOf(volume).length === 0 || Date.now() >= end) return user;
    await sleep(POLL_MS);
  }
}

/** Whether anything may be writing to the volume. A holder with no process counts only while it may be starting. */
export async function isInUse(store: Store, volume: Volume): Promise<boolean> {
  const isStarting = holdersOf(volume).length > 0 && Date.now() < (volume.holders?.changedAt ?? 0) + SLOW_START_MS;
  return isStarting || (await findProcessUsing(store, volume)) !== undefined;
}
