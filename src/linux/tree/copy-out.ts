/** Puts a file or a tree from an archive where "docker cp" would. Each file gets its name only once all have arrived. */
import { lstat, mkdir, readdir, realpath, rename, stat } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { describeError, ignoring, quote, TsvolError } from '../../common/errors.js';
import { newId } from '../../common/id.js';
import { type Path, syscall } from '../addon.js';
import { removeTrees } from './remove.js';
import type { Progress } from './run.js';
import { unpack } from './unpack.js';

export interface CopyOut {
  open(): Promise<AsyncIterable<Buffer>>;
  /** The archive's one entry. Without it, the archive is a directory's content. */
  name: string | undefined;
  own: boolean;
  progress?: Progress;
  warnings?: Set<string>;
}

type Move = [from: Path, to: Path];

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** Returns the path of the copy. */
export async function copyOut(copy: CopyOut, destination: string): Promise<string> {
  const { name, own, progress, warnings } = copy;
  const present = await stat(destination).catch(ignoring('ENOENT'));
  const real = present ? await realpath(destination) : resolve(destination);
  if (present && !present.isDirectory() && !present.isFile()) {
    throw new TsvolError('INVALID', `${destination} is no regular file`, {
      hint: 'give "-", and pipe that into "tar -xO"',
    });
  }
  const target = present?.isDirectory() && name !== undefined ? join(real, name) : real;
  const draft = join(present?.isDirectory() ? real : dirname(real), `.tsvol-${newId()}.partial`);
  await mkdir(draft, 0o700).catch((cause: unknown) => {
    const hint = 'give a path in a directory that exists';
    throw new TsvolError('FAILED', `cannot write ${destination} (${describeError(cause)})`, { hint, cause });
  });
  const stop = new AbortController();
  const interrupt = (): void => stop.abort(new TsvolError('CANCELLED', 'it was interrupted, and nothing was copied'));
  for (const signal of SIGNALS) process.once(signal, interrupt);
  try {
    const top = join(draft, 'top');
    await mkdir(top);
    await unpack(await copy.open(), top, { own, progress, warnings, signal: stop.signal });
    const source = join(top, name ?? '');
    if (!present && destination.endsWith('/') && !(await lstat(source)).isDirectory()) {
      throw new TsvolError('INVALID', `the directory ${destination} does not exist`, { hint: 'make it first' });
    }
    const moves = await planMoves(Buffer.from(source), Buffer.from(target));
    await syscall('syncFilesystem', draft);
    for (const [from, to] of moves) await rename(from, to);
    await syscall('syncFilesystem', draft);
    return target;
  } finally {
    await removeTrees(draft);
  }
}

/** Directories are merged, and anything else is replaced. No symlink at the destination is followed. */
async function planMoves(from: Buffer, to: Buffer): Promise<Move[]> {
  const [source, present] = [await lstat(from), await lstat(to).catch(ignoring('ENOENT'))];
  if (present && present.isDirectory() !== source.isDirectory()) {
    const cause = `${quote(to.toString())} is ${present.isDirectory() ? 'a' : 'no'} directory, unlike what would replace it`;
    throw new TsvolError('EXISTS', cause, { hint: 'nothing was copied; move it away, or give another destination' });
  }
  if (!present?.isDirectory()) return [[from, to]];
  const moves: Move[][] = [];
  for (const name of await readdir(from, { encoding: 'buffer' })) {
    const below = (directory: Buffer): Buffer => Buffer.concat([directory, Buffer.from('/'), name]);
    moves.push(await planMoves(below(from), below(to)));
  }
  return moves.flat();
}
