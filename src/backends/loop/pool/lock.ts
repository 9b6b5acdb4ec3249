/** The lock on a volume's image, which alone decides who has the volume, and the notes that tell people about it. */
import { constants } from 'node:fs';
import { hostname } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignoring, quote, TsvolError } from '../../../common/errors.js';
import { syscall } from '../../../linux/addon.js';
import { readNote, revisit, withOpenFile, writeNote } from '../../../linux/shared-files.js';
import type { Place } from '../../place.js';
import { type Pool, requireImage } from './directory.js';

export interface Holder {
  host: string;
  /** Tells apart the daemons of one host. */
  daemon: string;
  since: string;
}

export interface LockedImage {
  pool: Pool;
  image: string;
  fd: number;
}

export interface Wait {
  /** For a holder to let go. */
  waitMs: number;
  signal: AbortSignal;
}

const RETRY_MS = 100;
const REPEAT_WISH_MS = 2000;

/** The caller closes the descriptor. `onHolder` learns who has the volume, before any call that may wait for that host. */
export async function lockImage(
  pool: Pool,
  name: string,
  { waitMs, signal, onHolder }: Wait & { onHolder?: (holder: Holder | undefined) => void },
): Promise<LockedImage> {
  const end = Date.now() + waitMs;
  const image = await requireImage(pool, name);
  const home = dirname(image);
  onHolder?.(await readHolder(home));
  const [fd] = await syscall('openFile', image, imageFlags(pool));
  try {
    for (let wishedAt = 0; !(await tryLockDescriptor(fd, image));) {
      await sleep(RETRY_MS);
      signal.throwIfAborted();
      if (Date.now() >= end) throw heldBy(await readHolder(home));
      if (Date.now() < wishedAt + REPEAT_WISH_MS) continue;
      wishedAt = Date.now();
      await writeNote(join(home, 'wanted'), { by: hostname(), at: wishedAt }).catch(() => undefined);
      // CephFS evicts a silent host early only if another one needs something of it, such as the file's length.
      await syscall('lengthen', fd, image, 0);
    }
    signal.throwIfAborted();
    if ((await requireImage(pool, name)) !== image) {
      throw new TsvolError('IN_USE', 'it was replaced in the pool meanwhile', { hint: 'try again' });
    }
    // A loop device takes the length that this host has cached, and another host may have grown the image.
    await syscall('lengthen', fd, image, 0);
    return { pool, image, fd };
  } catch (error) {
    await syscall('closeFile', fd);
    throw error;
  }
}

/** A client that cached the image could answer from its cache after it has lost the lock. */
export function imageFlags({ kind }: Pool): number {
  return constants.O_RDWR | (kind === 'local' ? 0 : constants.O_DIRECT);
}

/** Runs `work` with a file's lock, or returns nothing if that is taken. */
export function ifUnlocked<T>(path: string, work: () => Promise<T>): Promise<T | undefined> {
  return withOpenFile(path, constants.O_RDWR, async (fd) => ((await tryLockDescriptor(fd, path)) ? work() : undefined));
}

/** The host that took the volume last, unless it has given it back. */
export async function readHolder(home: string): Promise<Holder | undefined> {
  await revisit(home);
  const { host, daemon, since } = await readNote(join(home, 'holder'));
  const isWhole = typeof host === 'string' && typeof daemon === 'string' && typeof since === 'string';
  return isWhole ? { host, daemon, since } : undefined;
}

export function isThisDaemon(holder: Holder | undefined, place: Pick<Place, 'runDirectory'>): boolean {
  return holder?.host === hostname() && holder.daemon === basename(place.runDirectory);
}

/** With the lock. A pool too full for a note is no reason to keep the data away. */
export async function noteTaken(home: string, place: Pick<Place, 'runDirectory'>): Promise<void> {
  const holder: Holder = { host: hostname(), daemon: basename(place.runDirectory), since: new Date().toISOString() };
  await writeNote(join(home, 'holder'), holder).catch(ignoring('ENOSPC', 'EDQUOT'));
}

/** Just before the lock goes. */
export async function noteGivenBack(home: string, place: Pick<Place, 'runDirectory'>): Promise<void> {
  if (isThisDaemon(await readHolder(home), place)) await writeNote(join(home, 'holder'), {});
}

/** Changes for as long as some host waits for the volume. */
export async function readWish(home: string): Promise<string> {
  await revisit(home);
  return JSON.stringify(await readNote(join(home, 'wanted')));
}

export function heldBy(holder: Holder | undefined): TsvolError {
  const who = holder
    ? `the host ${quote(holder.host)}, since ${holder.since.slice(0, 19)}Z`
    : 'another host or process';
  return new TsvolError('IN_USE', `it is held by ${who}`, {
    hint: "do this on that host, or stop its containers there; if that host is down, try again after the filesystem's time-out",
  });
}

function tryLockDescriptor(fd: number, path: string): Promise<boolean> {
  return syscall('flock', fd, path, false).then(
    () => true,
    (error: unknown) => {
      ignoring('EAGAIN')(error);
      return false;
    },
  );
}
