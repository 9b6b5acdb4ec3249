import { packagePath } from '../common/package-path.js';
import type { Tool } from '../linux/tools.js';

/** Starts the host's own ssh from the managed plugin. */
export const CHROOT: Tool = { program: 'chroot', package: 'coreutils' };

/** Built with the addon, and preloaded into sshfs. */
export const PRELOAD_LIBRARY = packagePath('build/Release/sshfs-preload.node');

/** The cure for what only OpenSSH's client can do. */
export const USE_OPENSSH = "give ssh_config=FILE to connect with OpenSSH's client";
