import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { MiB } from '../../common/units.js';
import { runTree, type TreeWork } from './run.js';

/** Copies of a filesystem's image. None of them flushes what it wrote. */

export interface ImageCopy {
  from: string;
  to: string;
  /** Where its ext4 or xfs is mounted. With this, blocks that it has freed are not copied. */
  mounted?: string;
  /** Reads past the caches. That of ceph-fuse keeps old blocks after a direct write. Not for local filesystems. */
  direct?: boolean;
}

/** Copies one file to a new name, with mode 0600: a reflink where that is possible. */
export async function copyFile(from: string, to: string, work: TreeWork = {}): Promise<void> {
  await runTree({ name: 'copy-file', paths: [from, to] }, work);
}

/** Whether files in a directory can be reflinks of one another. It leaves two small files there. */
export async function canReflink(directory: string): Promise<boolean> {
  const [from, to] = [join(directory, 'one'), join(directory, 'other')];
  await writeFile(from, Buffer.alloc(MiB / 8, 1));
  return (await prepareImageCopy({ from, to }, {})).shares;
}

/**
 * Does what can be done while the image is still being written to. Where the copy cannot be a reflink, `estimate` finds
 * how many bytes it has and how long they take.
 */
export async function prepareImageCopy(
  { from, to, ...options }: ImageCopy,
  { estimate, ...work }: TreeWork & { estimate?: boolean },
): Promise<{ shares: boolean; bytes: number; seconds: number }> {
  const { answers } = await runTree(
    { name: 'prepare-image', options: { ...options, estimate }, paths: [from, to] },
    work,
  );
  return {
    shares: answers.get('shares') === 1,
    bytes: answers.get('bytes') ?? 0,
    seconds: (answers.get('ms') ?? 0) / 1000,
  };
}

/** Completes a prepared copy. Nothing may write to the image meanwhile. */
export async function captureImage({ from, to, ...options }: ImageCopy, work: TreeWork): Promise<void> {
  await runTree({ name: 'capture-image', options, paths: [from, to] }, work);
}

/** The bytes that each file shares with no other, for as many of them as can be measured in the time. */
export async function measureUnshared(paths: string[], ms: number): Promise<(number | undefined)[]> {
  const { answers } = await runTree({ name: 'measure-unshared', options: { ms }, paths });
  return paths.map((_, index) => answers.get(String(index)));
}
