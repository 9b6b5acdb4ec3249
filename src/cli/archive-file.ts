/** Where an export goes and where an import comes from. */
import { randomBytes } from 'node:crypto';
import { createReadStream, createWriteStream, fstatSync, rmSync } from 'node:fs';
import { open, realpath, stat } from 'node:fs/promises';
import { constants } from 'node:os';
import { basename, dirname, join } from 'node:path';
import type { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { describeError, hasCode, ignoring, TsvolError } from '../common/errors.js';
import { MiB } from '../common/units.js';
import { fsync, renameDurably } from '../linux/durable.js';
import type { Compression } from '../linux/tree/compression.js';

type Archive = () => Promise<AsyncIterable<Buffer>>;

const BUFFERING = { highWaterMark: MiB };
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
/** tar takes an archive that stops between two files for whole, but not one that goes on with this. */
const SPOILER = '\nThis export failed, and is incomplete.'.repeat(40);

export function compressionFor(file: string): Compression {
  if (/\.(gz|tgz|gzip)$/i.test(file)) return 'gzip';
  if (/\.(zst|tzst|zstd)$/i.test(file)) return 'zstd';
  if (!/\.(xz|txz|bz2|tbz2?|zip|lz4|7z)$/i.test(file)) return 'none';
  throw new TsvolError('INVALID', `${file} names a format that tsvol does not write`, {
    hint: 'end the name in .tar, .tar.gz or .tar.zst',
  });
}

/** A regular file gets its name only once it is whole and flushed. `-` is standard output. */
export async function writeArchive(file: string, archive: Archive): Promise<void> {
  if (file === '-') {
    if (process.stdout.isTTY) throw new TsvolError('INVALID', 'tar is not for a terminal', { hint: 'add -o FILE' });
    return writeStream(process.stdout, await archive());
  }
  const present = await stat(file).catch(ignoring('ENOENT'));
  if (present?.isDirectory()) throw new TsvolError('INVALID', `${file} is a directory`, { hint: 'give a file in it' });
  if (present && (!present.isFile() || file.startsWith('/dev/std'))) {
    return writeStream((await open(file, 'a')).createWriteStream(), await archive());
  }
  const final = present ? await realpath(file) : file;
  const draft = join(dirname(final), `.${basename(final).slice(0, 50)}.${randomBytes(4).toString('hex')}.partial`);
  const discard = (): void => rmSync(draft, { force: true });
  const interrupt = (signal: NodeJS.Signals): void => {
    discard();
    process.kill(process.pid, signal);
  };
  for (const signal of SIGNALS) process.once(signal, interrupt);
  try {
    await (await open(draft, 'wx', 0o600).catch(cannot('write', file))).close();
    await pipeline(await archive(), createWriteStream(draft, BUFFERING));
    await fsync(draft);
    await renameDurably(draft, final);
  } catch (error) {
    discard();
    if (error instanceof TsvolError) throw error;
    cannot('write', file)(error);
  }
}

export async function readArchive(file: string): Promise<AsyncIterable<Buffer>> {
  if (file === '-') {
    if (process.stdin.isTTY)
      throw new TsvolError('INVALID', 'no archive was given', { hint: 'name a file, or pipe one in' });
    return fstatSync(0).isFile() ? createReadStream('', { fd: 0, ...BUFFERING }) : process.stdin;
  }
  const handle = await open(file, 'r').catch(cannot('read', file));
  if (!(await handle.stat()).isDirectory()) return handle.createReadStream(BUFFERING);
  throw new TsvolError('INVALID', `${file} is a directory`, {
    hint: 'pipe it in: tar -C DIR -c . | tsvol import NAME',
  });
}

async function writeStream(output: Writable, archive: AsyncIterable<Buffer>): Promise<void> {
  const spoil = (): Promise<unknown> => new Promise((resolve) => output.write(SPOILER, resolve));
  const interrupt = (signal: NodeJS.Signals): void => {
    void spoil();
    process.kill(process.pid, signal);
  };
  for (const signal of SIGNALS) process.once(signal, interrupt);
  output.on('error', () => undefined);
  try {
    for await (const chunk of archive) {
      await new Promise<void>((resolve, reject) => output.write(chunk, (error) => (error ? reject(error) : resolve())));
    }
  } catch (error) {
    // The reader has seen enough, as `head` does. End as SIGPIPE ends tar: quietly, but not with success.
    if (hasCode(error, 'EPIPE')) process.exit(128 + constants.signals.SIGPIPE);
    await spoil();
    throw error;
  }
}

function cannot(verb: string, file: string): (cause: unknown) => never {
  return (cause) => {
    const reason = describeError(cause).replace(/, \w+ '.*'$/, '');
    throw new TsvolError('FAILED', `cannot ${verb} ${file} (${reason})`, {
      hint: 'check the path and its disk',
      cause,
    });
  };
}
