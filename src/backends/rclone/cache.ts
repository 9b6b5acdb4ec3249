/**
 * rclone's cache, which is the one account of what is owed: it holds whether rclone runs or not, and in every version.
 *
 *   cache/vfs/REMOTE/PATH       a file's content, with holes for what has not been fetched
 *   cache/vfsMeta/REMOTE/PATH   JSON: `Dirty` until it is uploaded, and in `Rs` the ranges that are no holes
 *   rescued/TIME/REMOTE/PATH    content that rclone would have deleted, or uploaded damaged
 *
 * Paths in this file are latin1 strings, since a file's name may be any bytes.
 */
import { readFileSync, statSync } from 'node:fs';
import { mkdir, readdir, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { ignoring } from '../../common/errors.js';
import { syscall } from '../../linux/addon.js';
import { renameDurably } from '../../linux/durable.js';

export interface OwedFile {
  path: string;
  bytes: number;
  /** Parts of it must be fetched before it can be uploaded. */
  partial: boolean;
}

interface Notes {
  Size: number;
  Rs: { Pos: number; Size: number }[] | null;
  Dirty: boolean;
}

const BATCH = 200;

export const cacheIn = (home: string): string => join(home, 'cache');
export const rescuedIn = (home: string): string => join(home, 'rescued');

/** Files that are still open for writing are among them. */
export async function listOwed(home: string): Promise<OwedFile[]> {
  const owed: OwedFile[] = [];
  for await (const path of filesIn(join(cacheIn(home), 'vfsMeta'))) {
    const notes = readNotes(home, path);
    // Notes that cannot be read are being written.
    const bytes = notes?.Dirty === false ? undefined : sizeOf(home, path);
    if (bytes !== undefined) owed.push({ path, bytes, partial: notes !== undefined && isPartial(notes) });
  }
  return owed;
}

export function isOwed(home: string, path: string): boolean {
  return readNotes(home, path)?.Dirty !== false && sizeOf(home, path) !== undefined;
}

export async function countRescued(home: string): Promise<number> {
  const paths: string[] = [];
  for await (const path of filesIn(rescuedIn(home))) paths.push(path);
  return paths.length;
}

/**
 * While no rclone runs: mends what a kill or a power cut has left. rclone rewrites a file's notes in place, flushes
 * nothing, and at its next start deletes any file whose notes it cannot read.
 */
export async function repairCache(home: string): Promise<void> {
  const rescued = join(rescuedIn(home), new Date().toISOString());
  for await (const path of filesIn(join(cacheIn(home), 'vfs'))) {
    const [notes, bytes = 0] = [readNotes(home, path), sizeOf(home, path)];
    if (notes?.Dirty === false) continue;
    if (notes && bytes >= notes.Size) {
      if (bytes > notes.Size) await noteGrowth(home, path, notes, bytes);
    } else if (bytes > 0 || notes) {
      await mkdir(below(rescued, dirname(path)), { recursive: true, mode: 0o700 });
      await rename(below(join(cacheIn(home), 'vfs'), path), below(rescued, path));
    }
  }
}

/**
 * rclone adds a hash of a remote's options to its name, as in `s3{x1Y2z}`, and so overlooks what it owes once a password
 * has been changed. Returns the name to leave and the one that the running rclone has made, if there are such.
 */
export async function findRenaming(home: string, owed: OwedFile[]): Promise<[from: string, to: string] | undefined> {
  const names = (await readdir(join(cacheIn(home), 'vfsMeta')).catch(ignoring('ENOENT'))) ?? [];
  const owes = (name: string): boolean => owed.some(({ path }) => path.startsWith(`${asLatin1(name)}/`));
  const bare = (name: string): string => name.replace(/\{[^{}]*\}$/, '');
  const from = names.find(owes);
  const to = from && names.find((name) => !owes(name) && bare(name) === bare(from));
  return from && to ? [from, to] : undefined;
}

/** While no rclone runs. Wherever it is cut short, one of the two names has both the content and its notes. */
export async function renameRemote(home: string, [from, to]: [string, string]): Promise<void> {
  const [content, notes] = [join(cacheIn(home), 'vfs'), join(cacheIn(home), 'vfsMeta')];
  for (const tree of [content, notes]) await rm(join(tree, to), { recursive: true, force: true });
  for await (const path of filesIn(join(notes, from))) {
    await mkdir(below(join(notes, to), dirname(path)), { recursive: true, mode: 0o700 });
    await writeFile(below(join(notes, to), path), readFileSync(below(join(notes, from), path)));
  }
  await syscall('syncFilesystem', home);
  await renameDurably(join(content, from), join(content, to));
}

/** While no rclone runs: moves the names that owe nothing to `scratch`, so that the next one to appear is rclone's. */
export async function dropSettled(home: string, owed: OwedFile[], scratch: () => string): Promise<void> {
  for (const tree of ['vfs', 'vfsMeta'].map((name) => join(cacheIn(home), name))) {
    for (const name of (await readdir(tree).catch(ignoring('ENOENT'))) ?? []) {
      if (!owed.some(({ path }) => path.startsWith(`${asLatin1(name)}/`))) await rename(join(tree, name), scratch());
    }
  }
}

/** Notes are saved at the first write and the last close. Without this, rclone would fetch over what came between. */
async function noteGrowth(home: string, path: string, notes: Notes, bytes: number): Promise<void> {
  const ranges = notes.Rs ?? [];
  const last = ranges.at(-1);
  if (last && last.Pos + last.Size >= notes.Size) last.Size = bytes - last.Pos;
  else ranges.push({ Pos: notes.Size, Size: bytes - notes.Size });
  const draft = join(cacheIn(home), 'notes.new');
  await writeFile(draft, JSON.stringify({ ...notes, Size: bytes, Rs: ranges }), { flush: true });
  await rename(draft, below(join(cacheIn(home), 'vfsMeta'), path));
}

function isPartial({ Rs, Size }: Notes): boolean {
  return (Rs ?? []).reduce((sum, range) => sum + range.Size, 0) < Size;
}

function readNotes(home: string, path: string): Notes | undefined {
  try {
    const notes = JSON.parse(readFileSync(below(join(cacheIn(home), 'vfsMeta'), path), 'utf8')) as Partial<Notes>;
    return typeof notes.Dirty === 'boolean' && typeof notes.Size === 'number' ? (notes as Notes) : undefined;
  } catch (error) {
    if (!(error instanceof SyntaxError)) ignoring('ENOENT', 'ENOTDIR', 'EISDIR')(error);
    return undefined;
  }
}

function sizeOf(home: string, path: string): number | undefined {
  return statSync(below(join(cacheIn(home), 'vfs'), path), { throwIfNoEntry: false })?.size;
}

async function* filesIn(top: string): AsyncGenerator<string> {
  const directories = [''];
  let seen = 0;
  for (const directory of directories) {
    const reading = readdir(below(top, directory), { encoding: 'latin1', withFileTypes: true });
    for (const entry of (await reading.catch(ignoring('ENOENT', 'ENOTDIR'))) ?? []) {
      const path = join(directory, entry.name);
      if (entry.isDirectory()) directories.push(path);
      else yield path;
      if (++seen % BATCH === 0) await setImmediate();
    }
  }
}

function below(top: string, path: string): Buffer {
  return Buffer.from(join(asLatin1(top), path), 'latin1');
}

function asLatin1(text: string): string {
  return Buffer.from(text).toString('latin1');
}
