import { projectPath, run } from './commands.js';

const python = (script, ...args) => run('python3', [projectPath(`test/support/${script}`), ...args]);

/** The same awkward tree for the same seed. */
export const writeRandomTree = (directory, seed) => python('write-tree.py', directory, String(seed));

/** As `describeTree`, with inode flags and link counts, and at any depth. */
export const describeExactly = (directory) => python('describe-tree.py', directory);
