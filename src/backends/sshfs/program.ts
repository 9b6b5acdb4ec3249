import type { Tool } from '../../linux/tools.js';

export const SSHFS: Tool = { program: 'sshfs', package: 'sshfs' };
