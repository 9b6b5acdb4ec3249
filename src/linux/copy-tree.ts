import type { BigIntStats } from 'node:fs';
import { link, lstat, mkdir, opendir } from 'node:fs/promises';
import { allEnded } from '../common/all-ended.js';
import { hasCode } from '../common/errors.js';
import { syscall } from './addon.js';

export interface CopyOptions {
  signal?: AbortSignal;
  /** Grows by the bytes copied. */
  progress?: { bytes: number };
  /** Makes a regular file some cheaper way, if it can. `copy` makes it in full, from `source` if that is given. */
  shortcut?: (file: CopiedFile, copy: (source?: Buffer) => Promise<void>) => Promise<void>;
}

export interface CopiedFile {
  /** Below the top of the tree, starting with a slash. */
  path: Buffer;
  destination: Buffer;
  stats: BigIntStats;
}

const PARALLEL_FILES = 8;
const PROGRESS_MS = 100;
/** What an entry gives when it is deleted or replaced under the copy. */
const VANISHED = ['ENOENT', 'ENOTDIR', 'ELOOP'];

/**
 * Copies the content of `from` into the empty directory `to`, and its attributes onto `to`. Keeps owners, modes, times,
 * xattrs, holes and hard links, and uses reflinks where it can. It flushes nothing.
 * If others can write to `from`, pass a `nosymfollow` mount of it, or a swapped directory could lead the copy outside.
 */
export async function copyTree(from: string, to: string, options: CopyOptions = {}): Promise<void> {
  const { signal, progress = { bytes: 0 }, shortcut } = options;
  const control = new BigInt64Array(new SharedArrayBuffer(16));
  const firstLinks = new Map<string, Promise<Buffer | undefined>>();

  async function copyDirectory(path: Buffer): Promise<void> {
    const directories: Buffer[] = [];
    const names = namesIn(below(from, path));
    const worker = async (): Promise<void> => {
      for await (const name of names) {
        signal?.throwIfAborted();
        const entry = Buffer.concat([path, Buffer.from('/'), name]);
        const stats = await lstat(below(from, entry), { bigint: true }).catch(skipVanished);
        if (stats?.isDirectory()) directories.push(entry);
        else if (stats) await copyLinked({ path: entry, destination: below(to, entry), stats });
      }
    };
    await allEnded(Array.from({ length: PARALLEL_FILES }, worker));
    for (const directory of directories) {
      await mkdir(below(to, directory), 0o700);
      await copyDirectory(directory).catch(skipVanished);
    }
    await syscall('copyAttributes', below(from, path), below(to, path));
  }

  async function copyLinked(file: CopiedFile): Promise<void> {
    const key = `${file.stats.dev}:${file.stats.ino}:${file.stats.birthtimeNs}`;
    const earlier = firstLinks.get(key);
    const first = earlier && (await earlier);
    if (first) return link(first, file.destination);
    const copy = (source = below(from, file.path)): Promise<void> =>
      syscall('copyEntry', source, file.destination, control);
    const made = (shortcut && file.stats.isFile() ? shortcut(file, copy) : copy()).then(
      () => file.destination,
      skipVanished,
    );
    if (file.stats.nlink > 1n) firstLinks.set(key, made);
    await made;
  }

  await watching(control, progress, signal, () => copyDirectory(Buffer.alloc(0)));
}

/** Copies one file to a new name, as `copyTree` would. */
export async function copyFile(from: string, to: string, { signal, progress }: CopyOptions = {}): Promise<void> {
  const control = new BigInt64Array(new SharedArrayBuffer(16));
  await watching(control, progress ?? { bytes: 0 }, signal, () => syscall('copyEntry', from, to, control));
}

export function below(top: string, path: Buffer): Buffer {
  return Buffer.concat([Buffer.from(top), path]);
}

/** The addon reads the first cell of `control` as an order to stop, and counts bytes in the second. */
async function watching(
  control: BigInt64Array,
  progress: { bytes: number },
  signal: AbortSignal | undefined,
  work: () => Promise<void>,
): Promise<void> {
  signal?.throwIfAborted();
  const cancel = (): void => void Atomics.store(control, 0, 1n);
  const report = (): void => void (progress.bytes += Number(Atomics.exchange(control, 1, 0n)));
  const timer = setInterval(report, PROGRESS_MS);
  signal?.addEventListener('abort', cancel);
  try {
    await work();
  } catch (error) {
    signal?.throwIfAborted();
    throw error;
  } finally {
    signal?.removeEventListener('abort', cancel);
    clearInterval(timer);
    report();
  }
}

/** Names need not be UTF-8. Latin-1 maps each byte to one character and back. */
async function* namesIn(directory: Buffer): AsyncGenerator<Buffer> {
  for await (const entry of await opendir(directory, { encoding: 'latin1', bufferSize: 256 })) {
    yield Buffer.from(entry.name, 'latin1');
  }
}

function skipVanished(error: unknown): undefined {
  if (!hasCode(error, ...VANISHED)) throw error;
  return undefined;
}
