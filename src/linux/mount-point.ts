import { mkdir, rmdir } from 'node:fs/promises';
import { hasCode, ignoring } from '../common/errors.js';
import { detach } from './mount.js';

/**
 * Says whether one of our own mount points has a mount on it, and removes it if not.
 *
 * rmdir never touches the mounted filesystem, so it answers while a server hangs. It also drops the copies of a mount
 * that other namespaces took along. And a client that kept the path then fails, in place of writing beside the volume.
 */
export async function isMountedElseRemove(target: string): Promise<boolean> {
  try {
    await rmdir(target);
  } catch (error) {
    if (hasCode(error, 'EBUSY')) return true;
    ignoring('ENOENT', 'ENOTEMPTY')(error);
  }
  return false;
}

/** Makes a mount point and runs `mount`, leaving nothing if that fails. */
export async function mountOn<T>(target: string, mount: () => Promise<T>): Promise<T> {
  await mkdir(target, { recursive: true, mode: 0o700 });
  try {
    return await mount();
  } catch (error) {
    await isMountedElseRemove(target);
    throw error;
  }
}

/** For a mount that has nothing left to flush or to stop. */
export async function clearTarget(target: string): Promise<void> {
  while (await isMountedElseRemove(target)) await detach(target);
}

/** Runs `work` with a new mount point, and takes away whatever it leaves mounted there. */
export async function withMountPoint<T>(target: string, work: (target: string) => Promise<T>): Promise<T> {
  await mkdir(target);
  try {
    return await work(target);
  } finally {
    await clearTarget(target);
  }
}
