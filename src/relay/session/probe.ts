/** Trials of what a server does. They use scratch files with names of our own, and never a user's file. */
import { randomBytes } from 'node:crypto';
import { posix } from 'node:path';
import type { Link } from '../sftp/link.js';
import { ATTR, FXP, handleOf, OPEN, STATUS, statusOf } from '../sftp/packets.js';

export interface WriteTraits {
  /** Opening a file for writing leaves its content. rclone's server empties the file. */
  keepsContent: boolean;
  /** An append goes to the file's end, whatever offset comes with it. */
  appends: boolean;
  /** A change of size is made or refused. rclone's server confirms it and does nothing. */
  resizes: boolean;
}

/** The standard has the new link first. OpenSSH has its target first, and so has sshfs. */
export type SymlinkOrder = 'target first' | 'link first';

/** The same on every link, so that the next trial removes what an interrupted one left. */
export const SCRATCH_PREFIX = `.tsvol-${randomBytes(6).toString('hex')}`;

/** Returns nothing if no file can be made and examined in the directory. */
export async function probeWrites(link: Link, directory: string): Promise<WriteTraits | undefined> {
  const path = posix.join(directory, `${SCRATCH_PREFIX}-w`);
  /** Writes at offset 0, and returns whether the server let it. */
  const write = async (flags: number, data: string): Promise<boolean> => {
    const attributes = flags & OPEN.CREATE ? [ATTR.MODE, 0o600] : [0];
    const remote = handleOf(await link.ask(FXP.OPEN, path, OPEN.WRITE | flags, ...attributes));
    if (remote === undefined) return false;
    const written = await link.ask(FXP.WRITE, remote, 0n, data);
    return [written, await link.ask(FXP.CLOSE, remote)].every((reply) => statusOf(reply) === STATUS.OK);
  };
  const size = async (): Promise<number | undefined> => (await link.stat(path))?.size;

  const trial = async (): Promise<WriteTraits | undefined> => {
    if (!(await write(OPEN.CREATE | OPEN.EXCLUSIVE, 'abc')) || (await size()) !== 3) return undefined;
    // What the server refuses does no harm, so only the size counts.
    await write(0, 'a');
    await write(OPEN.READ, 'a');
    const appended = await write(OPEN.APPEND, 'a');
    const after = (await size()) ?? 0;
    const resized = statusOf(await link.ask(FXP.SETSTAT, path, ATTR.SIZE, 2n)) === STATUS.OK;
    return { keepsContent: after >= 3, appends: !appended || after === 4, resizes: !resized || (await size()) === 2 };
  };
  await link.ask(FXP.REMOVE, path);
  const traits = await trial();
  await link.ask(FXP.REMOVE, path);
  return traits;
}

/** Both arguments are scratch names, so either order is harmless. Returns the server's refusal if it made no link. */
export async function probeSymlinks(link: Link, directory: string): Promise<SymlinkOrder | number> {
  const [first, second] = [1, 2].map((n) => posix.join(directory, `${SCRATCH_PREFIX}-${n}`)) as [string, string];
  const removeBoth = (): Promise<unknown> => Promise.all([link.ask(FXP.REMOVE, first), link.ask(FXP.REMOVE, second)]);
  await removeBoth();
  const status = statusOf(await link.ask(FXP.SYMLINK, first, second));
  const [isFirst, isSecond] = await Promise.all([link.lstat(first), link.lstat(second)]);
  await removeBoth();
  if (isFirst && !isSecond) return 'link first';
  if (isSecond && !isFirst) return 'target first';
  return status || STATUS.UNSUPPORTED;
}
