import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { HOST_ROOT } from '../../../linux/host.js';

const PROC = join(HOST_ROOT, 'proc');
const PF_EXITING = 0x4;
const SIGKILL_PENDING = 1 << 8;

/**
 * Threads that are ending, or were killed, but sleep in the kernel while they have this mount in view. Once sshfs has
 * taken a call, not even SIGKILL ends the wait for its answer, and SFTP does not say whose call it is.
 */
export function stuckDyingThreads(source: string): string[] {
  return list(PROC)
    .filter((pid) => /^\d+$/.test(pid) && inspect(join(PROC, pid)).dying)
    .flatMap((pid) => list(join(PROC, pid, 'task')).map((thread) => join(PROC, pid, 'task', thread)))
    .filter((thread) => inspect(thread).asleep && read(join(thread, 'mountinfo')).includes(` ${source} `));
}

function inspect(directory: string): { dying: boolean; asleep: boolean } {
  const stat = read(join(directory, 'stat'));
  // Fields 3, 9 and 31 of proc_pid_stat(5). The name before them may hold spaces.
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  const dying = (Number(fields[6]) & PF_EXITING) !== 0 || (Number(fields[28]) & SIGKILL_PENDING) !== 0;
  return { dying, asleep: fields[0] === 'D' };
}

// A process can end at any moment.
function read(path: string): string {
  try {
    return readFileSync(path, 'latin1');
  } catch {
    return '';
  }
}

function list(directory: string): string[] {
  try {
    return readdirSync(directory);
  } catch {
    return [];
  }
}
