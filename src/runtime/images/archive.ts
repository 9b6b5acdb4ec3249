import { createHash } from 'node:crypto';
import { createReadStream, createWriteStream } from 'node:fs';
import { mkdir, realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { describeError, hasCode, ignoring, quote, TsvolError } from '../../common/errors.js';
import { runTool, TAR } from '../../linux/tools.js';
import { interruptibly } from '../interruption.js';

/** `trusted.*` would let an archive steer overlayfs, and an SELinux label belongs to the host it came from. */
export const TAR_METADATA = [
  ...['--numeric-owner', '--xattrs', '--xattrs-include=*'],
  ...['--xattrs-exclude=trusted.*', '--xattrs-exclude=security.selinux'],
];

/** A regular file with the archive that the user named, or "-". tar detects compression only in a file. */
export async function archiveFile(given: string, staging: string): Promise<string> {
  if (given === '-' && process.stdin.isTTY) {
    throw new TsvolError('INVALID', 'standard input is a terminal', { hint: 'name an archive, or pipe one in' });
  }
  if (given !== '-') {
    const entry = await stat(given).catch(ignoring('ENOENT', 'ENOTDIR'));
    if (!entry || entry.isDirectory()) {
      throw new TsvolError('NOT_FOUND', `${quote(given)} is ${entry ? 'a directory' : 'missing'}`, {
        hint: 'name a tar file, or "-" for standard input',
      });
    }
    // /dev/stdin and /dev/fd/N would mean something else to tar.
    if (entry.isFile()) return realpath(given);
  }
  const copy = join(staging, 'input');
  await pipeline(given === '-' ? process.stdin : createReadStream(given), createWriteStream(copy));
  return copy;
}

/**
 * Unpacks into a new directory. GNU tar refuses names with "..", drops a leading "/", and makes symlinks that point
 * upward or outward only at the very end. That keeps an archive inside a directory that began empty, and no other.
 */
export async function unpack(archive: string, directory: string): Promise<void> {
  await mkdir(directory);
  try {
    const keep = ['--same-owner', '--same-permissions', '--delay-directory-restore', ...TAR_METADATA];
    const args = ['--extract', '--force-local', `--file=${archive}`, '--no-unquote', `--directory=${directory}`];
    await interruptibly((signal) => runTool(TAR, [...args, ...keep], { signal }));
  } catch (cause) {
    if (!hasCode(cause, 'FAILED')) throw cause;
    throw new TsvolError('INVALID', `the archive was not unpacked (${describeError(cause)})`, {
      hint: 'it must be a whole tar, plain or compressed with gzip, bzip2, xz or zstd, whose names stay inside it',
      cause,
    });
  }
}

export async function sha256(file: string): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(file, { highWaterMark: 1 << 20 })) hash.update(chunk as Buffer);
  return hash.digest('hex');
}
