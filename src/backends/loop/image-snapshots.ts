/** Snapshots of ext4 and xfs: a copy of the image's written blocks, or a reflink of it, taken while it is frozen. */
import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { TsvolError } from '../../common/errors.js';
import { exchangeDurably, fsync } from '../../linux/durable.js';
import { thaw, whileFrozen } from '../../linux/freeze.js';
import { withLoopDevice } from '../../linux/loop.js';
import { mount, MS } from '../../linux/mount.js';
import { exists } from '../../linux/paths.js';
import { copyFile } from '../../linux/tree/copy.js';
import type { Place } from '../backend.js';
import type { SnapshotPlace, Snapshots } from '../snapshots.js';
import { FILESYSTEMS } from './filesystems.js';
import { allocateImage, imageOf } from './image.js';
import type { LoopOptions } from './options.js';
import { markGrowthPending } from './sizing.js';

export const imageSnapshots: Snapshots<LoopOptions> = {
  atomic: true,

  async take(place, snapshot, { signal, progress, maxFreezeSeconds: seconds }) {
    const overdue = new TsvolError('TIMEOUT', `the copy would keep its writers waiting for more than ${seconds} s`, {
      hint: 'allow that with "tsvol snapshot create --max-freeze 5m", or clone it to fs=btrfs, which needs no freeze',
    });
    await writeFile(frozenMarkerOf(place), '');
    await whileFrozen(place.target, { seconds, overdue, signal }, (frozen) =>
      copyFile(imageOf(place), copyIn(snapshot), { signal: frozen, progress }),
    ).finally(() => rm(frozenMarkerOf(place)));
    await fsync(copyIn(snapshot));
    return { hasParts: false };
  },

  async open(place, snapshot, { view, signal }) {
    const { fs } = place.options;
    await withLoopDevice(copyIn(snapshot), { readOnly: true, signal }, ({ path }) =>
      mount({ source: path, type: fs, flags: MS.RDONLY, data: FILESYSTEMS[fs].snapshotData }, view),
    );
    return join(view, 'data');
  },

  async restore(place, snapshot, work) {
    const copy = place.scratch();
    await copyFile(copyIn(snapshot), copy, work);
    await allocateImage(copy, place.options);
    await fsync(copy);
    // The snapshot may be from before a resize, or from while one was pending.
    await markGrowthPending(place);
    work.signal.throwIfAborted();
    await exchangeDurably(copy, imageOf(place));
  },
};

/** For when the watchdog was killed together with the daemon. */
export async function thawIfLeftFrozen(place: Place<LoopOptions>): Promise<void> {
  if (!(await exists(frozenMarkerOf(place)))) return;
  await thaw(place.target);
  await rm(frozenMarkerOf(place));
}

function frozenMarkerOf(place: Place<LoopOptions>): string {
  return join(place.runDirectory, `${place.id}.frozen`);
}

function copyIn(snapshot: SnapshotPlace): string {
  return join(snapshot.directory, 'image');
}
