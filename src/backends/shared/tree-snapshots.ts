/**
 * Snapshots as copies of a tree, for dir and overlay volumes.
 *
 * Beside `tree`, each has an `index` of the state that each file had when it was copied. The next snapshot finds an
 * unchanged file through it, wherever that has moved to, and makes a hard link in place of a copy.
 */
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { allEnded } from '../../common/all-ended.js';
import { syscall } from '../../linux/addon.js';
import { mountForReading } from '../../linux/mount.js';
import { copySnapshot } from '../../linux/tree/copy.js';
import type { Place } from '../place.js';
import type { SnapshotPlace, Snapshots } from '../snapshots.js';
import { resolveTree } from './layers.js';

/** Longer than a tick of the clock that stamps files. */
const TICK_MS = 20;

export function treeOf(snapshot: SnapshotPlace): string {
  return join(snapshot.directory, 'tree');
}

/** `layersOf` gives the upper and lower directory of a volume that is an overlay. */
export function treeSnapshots<O>(layersOf?: (place: Place<O>) => Promise<string[]>): Omit<Snapshots<O>, 'restore'> {
  return {
    atomic: false,
    keepsTrees: true,

    async take(place, snapshot, { content, view, previous, ...work }) {
      await allEnded([mkdir(treeOf(snapshot)), mountForReading(content, view)]);
      const copy = {
        index: indexOf(snapshot),
        previous: previous && { tree: treeOf(previous), index: indexOf(previous) },
        layers: await layersOf?.(place),
        settledMs: await settleTimes(content),
      };
      const before = work.progress.bytes;
      await copySnapshot(view, treeOf(snapshot), copy, work);
      await syscall('syncFilesystem', snapshot.directory);
      return { hasParts: false, bytes: work.progress.bytes - before };
    },

    async open(place, snapshot, { view }) {
      // Through a mount, because the tree moves if it becomes a layer meanwhile.
      await mountForReading(await resolveTree(place.root, treeOf(snapshot)), view);
      return view;
    },
  };
}

function indexOf(snapshot: SnapshotPlace): string {
  return join(snapshot.directory, 'index');
}

/**
 * Returns a time such that a file last changed before it cannot change again without a new ctime.
 * Writes through mmap stamp a file only when they dirty a clean page, hence the flush.
 */
async function settleTimes(content: string): Promise<number> {
  await sleep(TICK_MS);
  const settled = Date.now() - TICK_MS / 2;
  await syscall('syncFilesystem', content);
  return settled;
}
