/**
 * Snapshots as copies of a tree, for dir and overlay volumes.
 *
 * Beside `tree`, each has `links`: a hard link to every copied file, named after the state of its original. The next
 * snapshot finds an unchanged file there, wherever it has moved to, and links it in place of copying it.
 */
import { link, mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignoring } from '../../common/errors.js';
import { syscall } from '../../linux/addon.js';
import { type CopiedFile, copyTree } from '../../linux/copy-tree.js';
import { mountForReading } from '../../linux/mount.js';
import type { Place } from '../backend.js';
import type { SnapshotPlace, Snapshots } from '../snapshots.js';
import { resolveTree } from './layers.js';

/** Finds another path to a file, from which it can be reflinked. */
type SourceFinder<O> = (place: Place<O>) => Promise<(file: CopiedFile) => Promise<Buffer | undefined>>;

/** Longer than a tick of the clock that stamps files. */
const TICK_MS = 20;

export function treeOf(snapshot: SnapshotPlace): string {
  return join(snapshot.directory, 'tree');
}

export function treeSnapshots<O>(sourceFinder?: SourceFinder<O>): Omit<Snapshots<O>, 'restore'> {
  return {
    atomic: false,
    sharedTree: treeOf,

    async take(place, snapshot, { content, view, previous, signal, progress }) {
      await Promise.all([mkdir(treeOf(snapshot)), mkdir(linksOf(snapshot)), mountForReading(content, view)]);
      const findSource = await sourceFinder?.(place);
      const settled = await settleTimes(content);
      await copyTree(view, treeOf(snapshot), {
        signal,
        progress,
        async shortcut(file, copy) {
          const { ino, size, mtimeNs, ctimeNs } = file.stats;
          const key = `${ino}-${size}-${mtimeNs}-${ctimeNs}`;
          const reused = previous && (await tryLink(join(linksOf(previous), key), file.destination));
          if (!reused) await copy(await findSource?.(file));
          if (ctimeNs < settled) await tryLink(file.destination, join(linksOf(snapshot), key));
        },
      });
      await syscall('syncFilesystem', snapshot.directory);
    },

    async open(place, snapshot, { view }) {
      // Through a mount, because the tree moves if it becomes a layer meanwhile.
      await mountForReading(await resolveTree(place.root, treeOf(snapshot)), view);
      return view;
    },
  };
}

function linksOf(snapshot: SnapshotPlace): string {
  return join(snapshot.directory, 'links');
}

/**
 * Returns a time such that a file last changed before it cannot change again without a new ctime.
 * Writes through mmap stamp a file only when they dirty a clean page, hence the flush.
 */
async function settleTimes(content: string): Promise<bigint> {
  await sleep(TICK_MS);
  const settled = BigInt(Date.now() - TICK_MS / 2) * 1_000_000n;
  await syscall('syncFilesystem', content);
  return settled;
}

async function tryLink(from: string | Buffer, to: string | Buffer): Promise<boolean> {
  return (await link(from, to).then(() => true, ignoring('ENOENT', 'EMLINK', 'EEXIST'))) ?? false;
}
