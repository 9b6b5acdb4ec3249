/** Brings a volume's mount up and down. Every function here runs under the volume's lock. */
import { join } from 'node:path';
import type { Health } from '../../backends/backend.js';
import type { Place } from '../../backends/place.js';
import { describeError, ignoring } from '../../common/errors.js';
import { clearTarget, isMountedElseRemove, mountOn } from '../../linux/mount-point.js';
import { type Holder, holdersOf, writeHolders } from '../disk/holder-record.js';
import { CALL_MS } from '../state/locking.js';
import { withHold } from '../state/roaming.js';
import { placeOf, type Store, type Volume } from '../state/store.js';
import { recordUsage } from './filesystem-usage.js';

/**
 * Returns the directory that has the volume's content. The kernel, not our memory, says whether it is mounted.
 * `waitMs` is for another host to let a roaming volume go.
 */
export async function ensureMounted(
  store: Store,
  volume: Volume,
  signal: AbortSignal,
  waitMs?: number,
): Promise<string> {
  const { backend } = volume;
  const place = placeOf(store, volume);
  if (backend.content?.directory && !store.layout.confined)
    return (volume.mountpoint = await backend.content.directory(place));

  if (await isMountedElseRemove(place.target)) {
    const { dead } = (volume.health = await backend.supervision?.health?.(place, signal)) ?? {};
    if (dead) await ensureUnmounted(store, volume, signal);
    // A mount that nobody holds may be one that a crash left half made.
    else if (!isHeld(volume)) await ensureUnmounted(store, volume, signal).catch(ignoring('EBUSY'));
    if (await isMountedElseRemove(place.target)) {
      volume.mountpoint = mountpointOf(volume, place);
      return withHold(store, volume, { signal }, () => Promise.resolve(mountpointOf(volume, place)));
    }
  }
  volume.mountpoint = undefined;
  // Holding it may bring other options.
  await withHold(store, volume, { signal, waitMs }, () =>
    mountOn(place.target, () => backend.mount(placeOf(store, volume), signal)),
  );
  volume.mountpoint = mountpointOf(volume, place);
  volume.health = undefined;
  // What needs a process of ours to serve it cannot have outlived its mount.
  if (backend.supervision?.servedByHelper && holdersOf(volume).length > 0) {
    const stale = holdersOf(volume).map((holder) => ({ ...holder, stale: true }));
    await setHolders(store, volume, stale);
  }
  return volume.mountpoint;
}

/** Fails with EBUSY while a process works in our mount. */
export async function ensureUnmounted(store: Store, volume: Volume, signal: AbortSignal): Promise<void> {
  const { layout } = store;
  const place = placeOf(store, volume);
  const isMountable = layout.confined || !volume.backend.content?.directory;
  if (isMountable && (await isMountedElseRemove(place.target))) {
    await recordUsage(store, volume, () => volume.backend.unmount(place, signal));
    await isMountedElseRemove(place.target);
  }
  // A host daemon may have left its own mount when the managed plugin took over.
  if (layout.confined) await clearTarget(join(layout.run, 'mounts', volume.name));
  volume.mountpoint = volume.filesystem = undefined;
  volume.health = await moveOn(store, volume, signal);
  if (volume.health) store.log.warn({ volume: volume.name, problem: volume.health.problem }, 'unmounted unsettled');
}

/** Lets the backend go on with what a volume that has no live mount still has under way, and returns what is left. */
export async function moveOn(
  store: Store,
  volume: Volume,
  signal = AbortSignal.timeout(CALL_MS),
): Promise<Health | undefined> {
  return volume.backend.supervision
    ?.unsettled?.(placeOf(store, volume), signal)
    .catch((error: unknown) => ({ problem: describeError(error) }));
}

/** Unmounts a volume that nobody holds. One that resists stays mounted and whole, and upkeep tries again. */
export async function releaseIfIdle(store: Store, volume: Volume, { quiet = false } = {}): Promise<void> {
  if (isHeld(volume)) return;
  await ensureUnmounted(store, volume, AbortSignal.timeout(CALL_MS)).catch((error: unknown) => {
    if (!quiet) store.log.warn({ volume: volume.name, error: describeError(error) }, 'stays mounted for now');
  });
}

export function isHeld(volume: Volume): boolean {
  return holdersOf(volume).length > 0 || volume.leases.length > 0;
}

/** Changes the holders in memory even if they cannot be saved. */
export function setHolders(store: Store, volume: Volume, list: Holder[]): Promise<void> {
  volume.holders = { list, changedAt: Date.now(), mountpoint: list.length > 0 ? volume.mountpoint : undefined };
  return writeHolders(store.layout, volume.record.id, volume.holders);
}

export function mountpointOf(volume: Pick<Volume, 'backend'>, place: Place): string {
  return join(place.target, volume.backend.content?.subdirectory ?? '');
}
