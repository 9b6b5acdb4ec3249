/** Snapshots of ext4 and xfs: a reflink of the image, or else a copy of the blocks that it uses. */
import { readdir, rm, truncate } from 'node:fs/promises';
import { join } from 'node:path';
import { isId, newId } from '../../common/id.js';
import { exchangeDurably, fsync } from '../../linux/durable.js';
import { withLoopDevice } from '../../linux/loop.js';
import { mount, MS } from '../../linux/mount.js';
import { NoRoomError } from '../../linux/space.js';
import { copyFile, measureUnshared } from '../../linux/tree/image.js';
import type { SnapshotPlace, Snapshots } from '../snapshots.js';
import { allocateImage } from './allocate.js';
import { FILESYSTEMS } from './filesystems.js';
import { copyFrozen } from './frozen-copy.js';
import { type Image, reserveAgain, withImage } from './image.js';
import type { LoopOptions } from './options.js';
import { markGrowthPending } from './sizing.js';
import { isWrapped, reserveWrapper, withWrapper } from './wrapper.js';

const MEASURE_MS = 2000;

export const imageSnapshots: Snapshots<LoopOptions> = {
  atomic: true,

  take: (place, snapshot, capture) =>
    withImage(place, capture.signal, async (image) => {
      // From now on its writes need new blocks.
      const lacking = image.wrapper && (await reserveWrapper(place, image.wrapper, { thorough: false }));
      if (lacking) throw new NoRoomError(lacking, 0, 'free some space, or remove some snapshots');
      await copyFrozen(place, { from: image.path, to: copyOf(image, snapshot) }, capture);
      return { hasParts: false };
    }),

  open: (place, snapshot, { view, signal }) =>
    withImage(place, signal, async (image) => {
      const { fs } = place.options;
      await withLoopDevice(copyOf(image, snapshot), { readOnly: true, signal }, ({ path }) =>
        mount({ source: path, type: fs, flags: MS.RDONLY, data: FILESYSTEMS[fs].snapshotData }, view),
      );
      return join(view, 'data');
    }),

  restore: (place, snapshot, work) =>
    withImage(place, work.signal, async (image) => {
      // No record has this ID, so whichever image is left there is pruned.
      const copy = image.wrapper === undefined ? place.scratch() : inWrapper(image.wrapper, newId());
      await copyFile(copyOf(image, snapshot), copy, work);
      // In a wrapper, it takes over the room that the image it replaces has reserved.
      await allocateImage(copy, { ...place.options, sparse: place.options.sparse || image.wrapper !== undefined });
      await fsync(copy);
      // The snapshot may be from before a resize, or from while one was pending.
      await markGrowthPending(place);
      work.signal.throwIfAborted();
      await exchangeDurably(copy, image.path);
    }),

  async prune(place, keptIds, { signal }) {
    if (!(await isWrapped(place))) return;
    await withWrapper(place, signal, async (wrapper) => {
      const unknown = (await readdir(inWrapper(wrapper, '.'))).filter((id) => isId(id) && !keptIds.includes(id));
      for (const id of unknown) {
        // xfs would free the blocks of a deleted file only some time later.
        await truncate(inWrapper(wrapper, id));
        await rm(inWrapper(wrapper, id));
      }
      if (unknown.length > 0) await reserveAgain(place, { path: join(wrapper, 'image'), wrapper });
    });
  },

  costs: (place, snapshots, signal) =>
    withImage(place, signal, (image) =>
      measureUnshared(
        snapshots.map((snapshot) => copyOf(image, snapshot)),
        MEASURE_MS,
      ),
    ),
};

function copyOf({ wrapper }: Image, { id, directory }: SnapshotPlace): string {
  return wrapper === undefined ? join(directory, 'image') : inWrapper(wrapper, id);
}

function inWrapper(top: string, id: string): string {
  return join(top, 'snapshots', id);
}
