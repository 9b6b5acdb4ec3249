import { findVolume, requireVolume } from './catalog.js';
import { moveIn, nameTaken, reload } from './commit.js';
import { homeOf } from './layout.js';
import { cancelScheduled, locked, lockedInTime } from './locking.js';
import { checkName } from './names.js';
import { requireMovable } from './require-unused.js';
import { snapshotsOf } from './snapshots.js';
import type { Store } from './store.js';

export async function renameVolume(store: Store, name: string, newName: string): Promise<void> {
  checkName(newName);
  snapshotsOf(requireVolume(store, name));
  // Whoever needs two locks takes that of the name to be first, and goes on only if it is free, so none wait in a circle.
  await lockedInTime(
    store,
    { name: newName, what: 'renaming', after: cancelScheduled(store, name) },
    async (signal) => {
      if (findVolume(store, newName)) throw nameTaken();
      requireVolume(store, name);
      await locked(store, name, 'renaming', async () => {
        await requireMovable(store, requireVolume(store, name), signal);
        await moveIn(store, homeOf(store.layout, name), newName).finally(() => reload(store, name));
      });
      store.log.info({ volume: newName, from: name }, 'renamed');
    },
  );
}
