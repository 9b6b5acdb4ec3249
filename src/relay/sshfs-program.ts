import { TsvolError } from '../common/errors.js';
import { runTool, type Tool } from '../linux/tools.js';

export const SSHFS: Tool = { program: 'sshfs', package: 'sshfs' };

/** Checks the installed sshfs, and returns the options that this build of it needs. */
export async function inspectSshfs(): Promise<string[]> {
  const help = await runTool(SSHFS, ['-h'], { success: [0, 1] });
  if (!/-o passive\b/.test(help)) {
    throw new TsvolError('UNSUPPORTED', 'sshfs is too old: it lacks the option "passive"', {
      hint: 'install sshfs 3.7.1 or later',
    });
  }
  // Our own check of symlinks replaces that of sshfs, which older versions neither have nor take the option for.
  return help.includes('no_contain_symlinks') ? ['no_contain_symlinks'] : [];
}
