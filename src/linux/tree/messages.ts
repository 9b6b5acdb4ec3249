/** Turns what tsvol-tree reports into sentences. Its paths have one character for each byte. */
import { getSystemErrorMap } from 'node:util';
import { type ErrorCode, quote, TsvolError } from '../../common/errors.js';
import { errnoName } from '../addon.js';

export interface Note {
  note: string;
  /** The first of `count`. */
  path: string;
  count: number;
}

export interface Failure {
  /** The step that failed or, if `errno` is 0, the kind of refusal. */
  failure: string;
  errno: number;
  path: string;
}

const NOTES: Record<string, string> = {
  xattr: 'extended attributes were left out, since the filesystem does not take them',
  acl: 'ACLs were left out, since the filesystem or this host does not take them',
  flags: 'inode flags (chattr) were left out, since the filesystem or a missing capability does not allow them',
  links: 'hard links became a second copy, since the filesystem allows no more to one file',
  socket: 'sockets were left out, since tar cannot hold them',
  subvolume: 'inner btrfs subvolumes are empty directories, since the snapshot does not have them',
  shrank: 'files shrank while they were read, and were padded with zeros',
  unsteady: 'names were left out, since they were replaced again and again while they were read',
};

const CHECK_ARCHIVE = 'nothing was imported; check it with "tar -tf"';
const STRIP_LESS = 'nothing was imported; give a lower number';

const REFUSALS: Record<string, (path: string) => [code: ErrorCode, cause: string, hint: string]> = {
  mount: (path) => ['IN_USE', `another filesystem is mounted at ${path}`, 'unmount it'],
  'overlay-marker': (path) => [
    'UNSUPPORTED',
    `${path} is one of overlayfs's own markers, which an overlay would obey and hide`,
    'copy it to a dir or loop volume',
  ],
  absent: (path) => ['NOT_FOUND', `it has no ${path}`, 'check the path, which starts at its top'],
  'leads-out': (path) => ['INVALID', `${path} leads out of the volume`, 'give a path without that symlink or ".."'],
  differs: (path) => ['DAMAGED', `they differ at ${path}`, 'compare them there'],
  'not-tar': () => ['INVALID', 'this does not look like a tar archive', CHECK_ARCHIVE],
  truncated: (path) => ['INVALID', `the archive is truncated, in or after ${path}`, CHECK_ARCHIVE],
  damaged: (path) => ['INVALID', `the archive is damaged, in or after ${path}`, CHECK_ARCHIVE],
  outside: (path) => ['INVALID', `the archive is unsafe: ${path} would lead outside`, CHECK_ARCHIVE],
  'member-type': (path) => [
    'UNSUPPORTED',
    `${path} is of a kind that tsvol cannot unpack, such as a part of a multi-volume archive`,
    'extract it with the program that made it, and pack that with tar',
  ],
  'strip-drops': (path) => ['INVALID', `--strip-components would drop ${path}`, STRIP_LESS],
  'strip-merges': (path) => ['INVALID', `--strip-components would merge ${path} into another directory`, STRIP_LESS],
};

/** Nothing for a note that its caller words itself. */
export function describeNote({ note, path, count }: Note): string | undefined {
  const sentence = NOTES[note];
  return sentence && `${sentence}: ${showPath(path)}${count > 1 ? ` and ${count - 1} more` : ''}`;
}

/** A failed system call becomes an error as Node's own are, with its `code`. */
export function toError({ failure, errno, path }: Failure): Error {
  const refusal = errno === 0 ? REFUSALS[failure]?.(showPath(path)) : undefined;
  if (refusal) return new TsvolError(refusal[0], refusal[1], { hint: refusal[2] });
  const code = errnoName(errno);
  const reason = getSystemErrorMap().get(-errno)?.[1] ?? 'failed';
  return Object.assign(new Error(`${code}: ${reason}, ${failure} ${showPath(path)}`), { code, syscall: failure });
}

export function showPath(path: string): string {
  return quote(Buffer.from(path, 'latin1').toString());
}
