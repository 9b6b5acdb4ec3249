import { TsvolError } from '../../common/errors.js';
import { homeOf } from '../disk/layout.js';
import { requireMovable } from '../mounts/require-unused.js';
import { checkName } from '../options/names.js';
import { snapshotsOf } from '../snapshots/find-snapshot.js';
import { moveIn, nameTaken, reload } from '../state/commit.js';
import { findVolume, requireVolume } from '../state/find-volume.js';
import { cancelScheduled, locked, lockedInTime } from '../state/locking.js';
import type { Store } from '../state/store.js';

export async function renameVolume(store: Store, name: string, newName: string): Promise<void> {
  checkName(newName);
  snapshotsOf(requireVolume(store, name));
  if (requireVolume(store, name).backend.roaming) {
    throw new TsvolError('UNSUPPORTED', 'other hosts find it by its name, and would make an empty one in its place', {
      hint: `"tsvol clone ${name} ${newName}" makes a copy under that name`,
    });
  }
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
