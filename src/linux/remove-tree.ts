import { TsvolError } from '../common/errors.js';
import { readMountTable } from './mount-table.js';
import { isWithin } from './paths.js';
import { runTool, type Tool } from './tools.js';

const RM: Tool = { program: 'rm', package: 'coreutils' };

/**
 * Deletes directories of our own, given by real path, without following a symlink or entering a mount.
 * rm can only see mounts of another filesystem, so the table is checked for bind mounts first.
 */
export async function removeTrees(...paths: string[]): Promise<void> {
  const mounted = readMountTable().find(({ target }) => paths.some((path) => isWithin(target, path)));
  if (mounted) {
    throw new TsvolError('IN_USE', `${mounted.target} is a mount point, so nothing around it was deleted`, {
      hint: 'unmount it',
    });
  }
  await runTool(RM, ['-rf', '--one-file-system', '--', ...paths]);
}
