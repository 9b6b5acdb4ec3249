/** Holders are what the engines said, and engines forget to say. Only the kernel knows who really uses a volume. */
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode, TsvolError } from '../common/errors.js';
import { NOWHERE } from '../linux/mount-table.js';
import { describeProcess, findProcessesIn, readAllMounts } from '../linux/processes.js';
import { holdersOf } from './holders.js';
import { isOwnMountPoint } from './layout.js';
import { ensureUnmounted, setHolders } from './mounting.js';
import { placeOf, type Store, type Volume } from './store.js';

/** The time that a container may take from Mount's answer to having the volume in its own table. */
const START_MS = 2000;

/** Describes one process that uses the volume, if any does. */
export async function findUser(store: Store, volume: Volume): Promise<string | undefined> {
  const place = placeOf(store, volume);
  const isVolume = await volume.backend.footprint(place);
  const mounts = isVolume === NOWHERE ? [] : await readAllMounts();
  const seen = mounts.find((entry) => isVolume(entry) && !isOwnMountPoint(store.layout, entry.target));
  if (seen) return describeProcess(seen.pid);
  if (holdersOf(volume).length === 0 || volume.mountpoint === undefined) return undefined;
  const [pid] = await findProcessesIn(volume.mountpoint);
  return pid === undefined ? undefined : describeProcess(pid);
}

/** As `findUser`, first giving the newest holder the time to start. */
export async function awaitUser(store: Store, volume: Volume): Promise<string | undefined> {
  const user = await findUser(store, volume);
  const early = (volume.holders?.changedAt ?? 0) + START_MS - Date.now();
  if (user !== undefined || holdersOf(volume).length === 0 || early <= 0) return user;
  await sleep(Math.min(early, START_MS));
  return findUser(store, volume);
}

/** Under the volume's lock: leaves it unmounted with no holders, or refuses because it is really in use. */
export async function requireUnused(store: Store, volume: Volume, signal: AbortSignal): Promise<void> {
  const [pin] = volume.pins;
  if (pin !== undefined) throw new TsvolError('IN_USE', `it is busy with ${pin}`, { hint: 'wait for that to end' });
  const held = holdersOf(volume).length > 0;
  // A directory that tsvol does not own may have other users for good reasons.
  if (held || (volume.holders && volume.backend.deletes)) {
    const user = await awaitUser(store, volume);
    if (user !== undefined) throw inUse(user);
  }
  signal.throwIfAborted();
  await ensureUnmounted(store, volume, signal).catch((error: unknown) => {
    throw hasCode(error, 'EBUSY') ? inUse('a process on the host') : error;
  });
  if (!held) return;
  store.log.warn({ volume: volume.name, ids: holdersOf(volume).map(({ id }) => id) }, 'dropped holders that were gone');
  await setHolders(store, volume, []);
}

function inUse(user: string): TsvolError {
  return new TsvolError('IN_USE', `it is in use by ${user}`, { hint: 'stop that first' });
}
