import { forgetHolders } from '../disk/holder-record.js';
import { requireMovable } from '../mounts/require-unused.js';
import { isAnonymous } from '../options/names.js';
import { moveOut } from '../state/commit.js';
import { findVolume } from '../state/find-volume.js';
import { cancelScheduled, lockedInTime } from '../state/locking.js';
import { placeOf, type Store } from '../state/store.js';
import { moveToTrash } from './trash.js';

/**
 * One rename takes the volume away, so the answer comes at once and the deleting follows.
 * Returns whether there was such a volume: a Remove that is repeated after a crash must succeed.
 */
export function removeVolume(
  store: Store,
  name: string,
  { toTrash = !isAnonymous(name), discard = false } = {},
): Promise<boolean> {
  return lockedInTime(store, { name, what: 'removing', after: cancelScheduled(store, name) }, async (signal) => {
    const volume = findVolume(store, name);
    if (!volume) return false;
    await requireMovable(store, volume, signal);
    await volume.backend.supervision?.release?.(placeOf(store, volume), signal, { discard });
    const kept = store.trashSeconds > 0 && volume.backend.storage?.deletes !== undefined && toTrash;
    await (kept ? moveToTrash(store, name) : moveOut(store, name, store.staging.lend(name)));
    if (volume.holders) await forgetHolders(store.layout, volume.record.id);
    store.log.info({ volume: name, trash: kept }, 'removed');
    return true;
  });
}
