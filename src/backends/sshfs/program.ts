import { packagePath } from '../../common/package-path.js';
import type { Tool } from '../../linux/tools.js';

export const SSHFS: Tool = { program: 'sshfs', package: 'sshfs' };

/** Built with the addon, and preloaded into sshfs. */
export const ORIGIN_LIBRARY = packagePath('build/Release/sshfs-origin.node');
