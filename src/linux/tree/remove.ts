import { resolve } from 'node:path';
import { TsvolError } from '../../common/errors.js';
import { readMountTable } from '../mount-table.js';
import { isWithin } from '../paths.js';
import { runTree } from './run.js';

/**
 * Deletes trees of our own, given by real path, immutable files and btrfs subvolumes included. It follows no symlink
 * and enters no mount. The mount table is read first, so that a tree with a mount in it is left whole.
 */
export async function removeTrees(...paths: string[]): Promise<void> {
  const mounted = readMountTable().find(({ target }) => paths.some((path) => isWithin(target, path)));
  if (mounted) {
    throw new TsvolError('IN_USE', `${mounted.target} is a mount point, so nothing around it was deleted`, {
      hint: 'unmount it',
    });
  }
  await runTree({ name: 'remove', paths: paths.map((path) => resolve(path)) });
}
