import { closeSync, openSync } from 'node:fs';
import { type RunningTool, runTool, startTool } from '../../linux/tools.js';
import { PRELOAD_LIBRARY, SSHFS } from '../programs.js';
import type { Link } from '../sftp/link.js';
import { FXP, Reader, typeOf } from '../sftp/packets.js';

/** Where the daemon put the FUSE device, and where sshfs gets it. */
export const DEVICE = 3;
const LIMITS = 'limits@openssh.com';
/** The most that sshfs will read or write in one request. */
const LARGEST_REQUEST = 65_536;

/** Our own check of symlinks replaces that of sshfs, which older versions neither have nor take the option for. */
export async function symlinkOptions(): Promise<string[]> {
  const help = await runTool(SSHFS, ['-h'], { success: [0, 1] });
  return help.includes('no_contain_symlinks') ? ['no_contain_symlinks'] : [];
}

/** Larger requests, if the server says that it takes them. sshfs would mistake a shortened read for the file's end. */
export async function sizeOptions(link: Link): Promise<string[]> {
  if (!link.extensions.has(LIMITS)) return [];
  const reply = await link.ask(FXP.EXTENDED, LIMITS);
  if (typeOf(reply) !== FXP.EXTENDED_REPLY) return [];
  const reader = new Reader(reply);
  const [, read, write] = [reader.uint64(), reader.uint64(), reader.uint64()];
  return Math.min(read, write) < LARGEST_REQUEST ? [] : [`max_read=${LARGEST_REQUEST}`, `max_write=${LARGEST_REQUEST}`];
}

/** Starts sshfs on the mount that the daemon made, speaking SFTP on its standard streams. */
export function startSshfs(root: string, options: string[]): RunningTool {
  const list = ['passive', 'no_check_root', ...options].map((option) => option.replace(/[\\,]/g, '\\$&')).join(',');
  const remote = `relay:${Buffer.from(root, 'latin1').toString()}`;
  // By descriptor, since LD_PRELOAD cannot name a path that has a space or a colon.
  const library = openSync(PRELOAD_LIBRARY, 'r');
  const sshfs = startTool(SSHFS, [remote, `/dev/fd/${DEVICE}`, '-f', '-o', list], {
    stdin: 'pipe',
    inherit: [DEVICE, library],
    env: { LD_PRELOAD: `/proc/self/fd/${DEVICE + 1}` },
  });
  closeSync(library);
  return sshfs;
}
