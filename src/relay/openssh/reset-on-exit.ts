import { readlink } from 'node:fs/promises';
import { describeError, hasCode, ignoring, TsvolError } from '../../common/errors.js';
import { syscall } from '../../linux/addon.js';
import { listProc, readProc } from '../proc.js';

/**
 * Makes the TCP connections of ssh and of its proxy commands end with a reset. Otherwise the kernel would go on sending
 * what a dead ssh had queued, and an old write could reach the server after the relay has sent newer ones.
 */
export async function resetOnExit(pid: number): Promise<void> {
  for (const member of listProc('/proc').filter((name) => /^\d+$/.test(name) && isInGroup(name, pid))) {
    for (const fd of listProc(`/proc/${member}/fd`)) {
      const target = await readlink(`/proc/${member}/fd/${fd}`).catch(ignoring('ENOENT', 'ESRCH'));
      if (target?.startsWith('socket:')) await syscall('resetOnClose', Number(member), Number(fd)).catch(refuse);
    }
  }
}

function isInGroup(pid: string, group: number): boolean {
  return new RegExp(`^NSpgid:\\s${group}\\b`, 'm').test(readProc(`/proc/${pid}/status`));
}

function refuse(error: unknown): void {
  if (hasCode(error, 'ESRCH', 'EBADF')) return;
  throw new TsvolError('UNSUPPORTED', `ssh's connection cannot be made safe to resume: ${describeError(error)}`, {
    hint: 'ssh_config needs Linux 5.6 and CAP_SYS_PTRACE',
  });
}
