import { createHash } from 'node:crypto';
import { createReadStream, createWriteStream } from 'node:fs';
import { mkdir, realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { describeError, hasCode, ignoring, quote, TsvolError } from '../../common/errors.js';
import { unpack } from '../../linux/tree/unpack.js';
import { interruptibly } from '../interruption.js';

/** A regular file with the archive that the user named, or "-". It is read twice, for its digest and for its files. */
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
    if (entry.isFile()) return realpath(given);
  }
  const copy = join(staging, 'input');
  await pipeline(given === '-' ? process.stdin : createReadStream(given), createWriteStream(copy));
  return copy;
}

/** Unpacks into a new directory, which nothing in the archive can lead out of. */
export async function unpackImage(archive: string, directory: string): Promise<void> {
  await mkdir(directory);
  await interruptibly((signal) =>
    unpack(createReadStream(archive, { highWaterMark: 1 << 20 }), directory, { signal, image: true }),
  ).catch((cause: unknown) => {
    if (!hasCode(cause, 'INVALID')) throw cause;
    throw new TsvolError('INVALID', `the archive was not unpacked (${describeError(cause)})`, { cause });
  });
}

export async function sha256(file: string): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(file, { highWaterMark: 1 << 20 })) hash.update(chunk as Buffer);
  return hash.digest('hex');
}
