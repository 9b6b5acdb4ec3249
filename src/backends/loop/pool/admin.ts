import { dirname, join } from 'node:path';
import { withDeadline } from '../../../common/deadline.js';
import { describeError, ignoring, TsvolError } from '../../../common/errors.js';
import { isId, newId } from '../../../common/id.js';
import { syscall } from '../../../linux/addon.js';
import { fsync } from '../../../linux/durable.js';
import { listNames, moveDurably, parseFields, readNote, writeNote } from '../../../linux/shared-files.js';
import { removeTrees } from '../../../linux/tree/remove.js';
import type { LoopOptions } from '../options.js';
import { discard, findImage, homeIn, type Pool, requireImage } from './directory.js';
import { ifUnlocked, lockImage, readHolder } from './lock.js';

/** What is in a pool, and its trash. None of it needs the volume to be known on this host. */

export interface PoolVolume {
  name: string;
  sizeBytes?: number;
  fs?: string;
  createdAt?: string;
  /** The host that has it, and since when. */
  holder?: string;
  heldSince?: string;
  problem?: string;
}

export interface RemovedVolume {
  name: string;
  sizeBytes?: number;
  removedAt: string;
  expiresAt: string;
}

const PARALLEL = 32;
const ANSWER_MS = 2000;
/** A lock outlasts an Unmount by a moment. */
const REMOVE_WAIT_MS = 2000;

export async function listPool(pool: Pool): Promise<{ volumes: PoolVolume[]; trash: RemovedVolume[] }> {
  const names = (await listNames(join(pool.path, 'volumes'))).sort();
  const volumes: PoolVolume[] = [];
  while (names.length > 0)
    volumes.push(...(await Promise.all(names.splice(0, PARALLEL).map((one) => look(pool, one)))));
  return { volumes, trash: (await readTrash(pool)).map(({ path, ...removed }) => removed) };
}

/** Moves a volume that no host has to the pool's trash. */
export async function removeFromPool(
  pool: Pool,
  name: string,
  trashSeconds: number,
  signal: AbortSignal,
): Promise<void> {
  const { fd, image } = await lockImage(pool, name, { waitMs: REMOVE_WAIT_MS, signal });
  try {
    const now = Date.now();
    const [removedAt, expiresAt] = [now, now + trashSeconds * 1000].map((time) => new Date(time).toISOString());
    await writeNote(join(dirname(image), 'removed'), { name, removedAt, expiresAt });
    await writeNote(join(dirname(image), 'holder'), {});
    await fsync(dirname(image));
    signal.throwIfAborted();
    await moveDurably(dirname(image), join(pool.path, 'trash', newId()));
  } finally {
    await syscall('closeFile', fd);
  }
}

/** Brings back the volume that was last removed under a name. */
export async function restoreToPool(pool: Pool, name: string): Promise<void> {
  const entry = (await readTrash(pool)).findLast((removed) => removed.name === name);
  if (!entry)
    throw new TsvolError('NOT_FOUND', "it is not in the pool's trash", { hint: '"tsvol pool ls" lists what is' });
  await moveDurably(entry.path, homeIn(pool, name)).catch((cause: unknown) => {
    ignoring('ENOTEMPTY', 'EEXIST')(cause);
    throw new TsvolError('EXISTS', 'the pool has another volume of that name', {
      hint: 'move or remove that one first',
    });
  });
}

/** Deletes what has expired in the trash, and what hosts have left unfinished. Any number of hosts may do it at once. */
export async function tidyPool(pool: Pool): Promise<void> {
  for (const { path, expiresAt } of await readTrash(pool)) {
    const image = Date.parse(expiresAt) <= Date.now() ? await findImage(path) : undefined;
    if (image !== undefined) await ifUnlocked(image, () => discard(pool, path)).catch(ignoring('ENOENT'));
  }
  for (const name of await listNames(join(pool.path, 'staging'))) {
    const staging = join(pool.path, 'staging', name);
    await ifUnlocked(join(staging, 'lock'), () => discard(pool, staging)).catch(ignoring('ENOENT', 'ENOTDIR'));
  }
  for (const id of (await listNames(join(pool.path, 'garbage'))).filter(isId)) {
    await removeTrees(join(pool.path, 'garbage', id)).catch(() => undefined);
  }
}

async function look(pool: Pool, name: string): Promise<PoolVolume> {
  const home = homeIn(pool, name);
  const volume: PoolVolume = { name };
  const read = async (): Promise<void> => {
    const holder = await readHolder(home);
    Object.assign(volume, { holder: holder?.host, heldSince: holder?.since });
    Object.assign(volume, await readSummary(home));
    // A host that crashed has left its note behind.
    if (holder && (await ifUnlocked(await requireImage(pool, name), () => Promise.resolve(true)))) {
      volume.holder = volume.heldSince = undefined;
    }
  };
  const hint = 'its holder may be down';
  await withDeadline({ what: 'looking at it', ms: ANSWER_MS, hint }, read).catch((error: unknown) => {
    volume.problem = describeError(error);
  });
  return { ...volume };
}

async function readSummary(home: string): Promise<Pick<PoolVolume, 'sizeBytes' | 'fs' | 'createdAt'>> {
  const record = parseFields(await syscall('readText', join(home, 'volume.json')));
  const { options, createdAt } = record as { options?: Partial<LoopOptions>; createdAt?: string };
  return { sizeBytes: options?.size, fs: options?.fs, createdAt };
}

/** Oldest first. What has no note is not tsvol's, and stays. */
async function readTrash(pool: Pool): Promise<(RemovedVolume & { path: string })[]> {
  const entries = [];
  for (const id of (await listNames(join(pool.path, 'trash'))).filter(isId)) {
    const path = join(pool.path, 'trash', id);
    const { name, removedAt, expiresAt } = await readNote(join(path, 'removed'));
    if (typeof name !== 'string' || typeof removedAt !== 'string' || typeof expiresAt !== 'string') continue;
    const summary = await readSummary(path).catch(() => undefined);
    entries.push({ name, sizeBytes: summary?.sizeBytes, removedAt, expiresAt, path });
  }
  return entries.sort((one, other) => one.removedAt.localeCompare(other.removedAt));
}
