import { opendir, realpath, stat } from 'node:fs/promises';
import { describeError, ignoring, TsvolError } from '../../common/errors.js';
import { syscall } from '../../linux/addon.js';
import type { VolumeMount } from '../mounts/mount.js';
import { withVolumeLock } from './catalog.js';

/**
 * Gives an empty volume, mounted at `source`, what the image has at its destination: content, owner and mode.
 * Returns whether it did.
 */
export async function copyUp(rootfs: string, { name, destination }: VolumeMount, source: string): Promise<boolean> {
  const seed = await syscall('resolveInRoot', rootfs, destination).catch(ignoring('ENOENT', 'ENOTDIR'));
  if (!seed || !(await stat(seed)).isDirectory()) return false;
  return withVolumeLock(name, async () => {
    if (!(await isEmptyDirectory(source))) return false;
    const { copyTree } = await import('../../linux/tree/copy.js');
    try {
      // As in Docker, an xattr that the volume does not take is no failure.
      await copyTree(seed, await realpath(source), { foreign: true });
      return true;
    } catch (cause) {
      throw new TsvolError(
        'FAILED',
        `the image's ${destination} was not copied into ${name}: ${describeError(cause)}`,
        {
          hint: 'check the volume for room and for a partial copy, or mount it with nocopy',
          cause,
        },
      );
    }
  });
}

async function isEmptyDirectory(path: string): Promise<boolean> {
  const directory = await opendir(path).catch(ignoring('ENOTDIR'));
  if (!directory) return false;
  try {
    return (await directory.read()) === null;
  } finally {
    await directory.close();
  }
}
