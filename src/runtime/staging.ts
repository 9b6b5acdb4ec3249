// Work in progress lives in the staging area, in a directory whose maker holds its lock. The rest there is debris.
import { mkdirSync } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { join } from 'node:path';
import { ignoring } from '../common/errors.js';
import { lockFile, tryLock } from '../linux/flock.js';
import { removeTrees } from '../linux/tree/remove.js';
import { namesIn, randomId, statePath, withIndexLock } from './state.js';

/** Locks a container's directory, or a new one. Returns nothing if another process has it, or if it is gone. */
export function tryLockDirectory(directory: string): Promise<FileHandle | undefined> {
  return lockFile(join(directory, 'lock')).catch(ignoring('ENOENT'));
}

/** Call it under the index lock, which keeps a sweep from seeing the directory before it is locked. */
export async function makeStaging(): Promise<{ directory: string; lock: FileHandle }> {
  const directory = statePath('staging', randomId());
  mkdirSync(directory);
  const lock = await tryLockDirectory(directory);
  if (!lock) throw new Error(`${directory} was taken by another process`);
  return { directory, lock };
}

export async function withStaging<T>(work: (directory: string) => Promise<T>): Promise<T> {
  const { directory, lock } = await withIndexLock(makeStaging);
  try {
    return await work(directory);
  } finally {
    await removeTrees(directory).finally(() => lock.close());
  }
}

/** Deletes what killed processes left, after `undo` has seen it. */
export async function sweepStaging(undo: (directory: string) => Promise<void>): Promise<void> {
  for (const name of namesIn('staging')) {
    const directory = statePath('staging', name);
    // With no lock file it is half deleted already. Making one would trip up whoever is still deleting it.
    const lock = await withIndexLock(() => open(join(directory, 'lock')).catch(ignoring('ENOENT', 'ENOTDIR')));
    try {
      if (lock && !(await tryLock(lock, directory))) continue;
      await undo(directory);
      await removeTrees(directory);
    } finally {
      await lock?.close();
    }
  }
}
