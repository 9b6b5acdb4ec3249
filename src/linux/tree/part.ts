/** Paths inside a tree that others may write to, as users type them. */
import type { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { TsvolError } from '../../common/errors.js';
import { startTree } from './run.js';

/** Either the whole of the directory `below`, or `only` one name in it, which is not followed if it is a symlink. */
export interface Part {
  below: string;
  only?: string;
  /** The name that `only` gets in an archive. */
  as?: string;
  /** The tree is a container's root: symlinks mean what they mean in there, and mounts are entered. */
  root?: boolean;
}

export interface Entry {
  name: string;
  type: string;
  /** Four octal digits. */
  mode: string;
  uid: number;
  gid: number;
  size: number;
  modifiedAt: string;
  target?: string;
}

const TYPES: Record<number, string> = {
  1: 'fifo',
  2: 'character',
  4: 'directory',
  6: 'block',
  8: 'file',
  10: 'symlink',
  12: 'socket',
};
/** The furthest from 1970 that a Date goes. */
const MOST_SECONDS = 8.64e12;

/** As for "docker cp": the path starts at the top, with or without a slash, and one that ends in "/." means the content. */
export function parsePart(path: string): Part {
  if (path.includes('\0')) throw new TsvolError('INVALID', 'the path holds a NUL character', { hint: 'take it out' });
  const names = path.split('/').filter(Boolean);
  const only = ['.', '..'].includes(names.at(-1) ?? '.') ? undefined : names.pop();
  return { below: names.join('/'), only };
}

/** The entries of a directory, or else the one entry that `part` names, sorted by name. */
export async function listPart(tree: string, part: Part, signal: AbortSignal): Promise<Entry[]> {
  const { child, done } = startTree({ name: 'list', options: { ...part }, paths: [tree] }, { signal });
  const [output] = await Promise.all([text(child.stdout as Readable), done]);
  const entries = output.split('\n').filter(Boolean).map(parseEntry);
  return entries.sort((one, other) => (one.name < other.name ? -1 : 1));
}

function parseEntry(line: string): Entry {
  const fields = line.split(' ');
  const [mode = 0, uid = 0, gid = 0, size = 0, seconds = 0] = fields.slice(0, 5).map(Number);
  const [name = '', target] = fields.slice(5).map((hex) => Buffer.from(hex, 'hex').toString());
  return {
    name,
    type: TYPES[mode >> 12] ?? 'unknown',
    mode: (mode & 0o7777).toString(8).padStart(4, '0'),
    uid,
    gid,
    size,
    modifiedAt: new Date(Math.max(-MOST_SECONDS, Math.min(seconds, MOST_SECONDS)) * 1000).toISOString(),
    target: target || undefined,
  };
}
