/** Exact copies. None of them flushes what it wrote. */
import { basename, dirname } from 'node:path';
import { runTree, type TreeWork } from './run.js';

export interface SnapshotCopy {
  /** Where to write the index, by which the next snapshot finds the files that it can share with this one. */
  index: string;
  previous?: { tree: string; index: string };
  /** Only files that last changed before this time, in milliseconds since the epoch, are put in the index. */
  settledMs: number;
  /** If the source is an overlay: its upper directory and its lower one, from which files can be reflinked. */
  layers?: string[];
}

/**
 * Copies the content of `from` into the empty directory `to`, and its attributes onto `to`. Keeps owners, modes, times,
 * xattrs, ACLs, inode flags, holes and hard links, and uses reflinks where it can. Others may write to either meanwhile.
 * A `foreign` directory is not tsvol's, and keeps the default ACL and the flags that it has.
 */
export async function copyTree(from: string, to: string, work: TreeWork & { foreign?: boolean } = {}): Promise<void> {
  await runTree({ name: 'copy', options: { foreign: work.foreign }, paths: [from, to] }, work);
}

/** As `copyTree`, but a file that has not changed since the previous snapshot becomes a hard link to its copy there. */
export async function copySnapshot(from: string, to: string, snapshot: SnapshotCopy, work: TreeWork): Promise<void> {
  const { index, previous, settledMs, layers } = snapshot;
  const options = {
    index,
    'previous-tree': previous?.tree,
    'previous-index': previous?.index,
    'settled-ms': settledMs,
    layer: layers,
  };
  await runTree({ name: 'copy', options, paths: [from, to] }, work);
}

/** Gives an overlay's empty upper directory its base's attributes and, with `linked`, its files of several names. */
export async function copyToUpper(base: string, upper: string, linked: boolean, work: TreeWork): Promise<void> {
  await runTree({ name: 'start-upper', options: { linked }, paths: [base, upper] }, work);
}

/**
 * Takes a snapshot of a btrfs subvolume and of those inside it, which btrfs itself leaves out. Returns how many of
 * those there were. With `search`, it looks through the files even if there are none, for any that an earlier snapshot
 * left out.
 */
export async function snapshotSubvolume(
  from: string,
  to: string,
  { readOnly, search, ...work }: TreeWork & { readOnly?: boolean; search?: boolean },
): Promise<number> {
  const options = { 'read-only': readOnly, search };
  const { answers } = await runTree(
    { name: 'snapshot-subvolume', options, paths: [from, dirname(to), basename(to)] },
    work,
  );
  return answers.get('inner') ?? 0;
}
