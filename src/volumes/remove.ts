import { findVolume } from './catalog.js';
import { moveOut } from './commit.js';
import { forgetHolders } from './holders.js';
import { cancelScheduled, lockedInTime } from './locking.js';
import { isAnonymous } from './names.js';
import { requireMovable } from './require-unused.js';
import type { Store } from './store.js';
import { moveToTrash } from './trash.js';

/**
 * One rename takes the volume away, so the answer comes at once and the deleting follows.
 * Returns whether there was such a volume: a Remove that is repeated after a crash must succeed.
 */
export function removeVolume(store: Store, name: string): Promise<boolean> {
  return lockedInTime(store, { name, what: 'removing', after: cancelScheduled(store, name) }, async (signal) => {
    const volume = findVolume(store, name);
    if (!volume) return false;
    await requireMovable(store, volume, signal);
    const kept = store.trashSeconds > 0 && volume.backend.deletes !== undefined && !isAnonymous(name);
    await (kept ? moveToTrash(store, name) : moveOut(store, name, store.staging.lend(name)));
    if (volume.holders) await forgetHolders(store.layout, volume.record.id);
    store.log.info({ volume: name, trash: kept }, 'removed');
    return true;
  });
}
