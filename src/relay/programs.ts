import { packagePath } from '../common/package-path.js';
import type { Tool } from '../linux/tools.js';

export const SSHFS: Tool = { program: 'sshfs', package: 'sshfs' };

/** Built with the addon, and preloaded into sshfs. */
export const PRELOAD_LIBRARY = packagePath('build/Release/sshfs-preload.node');
