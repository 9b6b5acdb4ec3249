import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { HOST_ROOT } from '../../../linux/host.js';

const PROC = join(HOST_ROOT, 'proc');
const PF_EXITING = 0x4;
const PF_SIGNALED = 0x400;
const SIGKILL_PENDING = 1 << 8;

export interface DyingThread {
  directory: string;
  /** Otherwise it is ending of its own accord. */
  killed: boolean;
  asleep: boolean;
}

/**
 * Threads that are ending but sleep in the kernel, with this mount in view. Once sshfs has taken a call, not even
 * SIGKILL ends the wait for its answer, and an ending process waits for the writes to each file that it has open.
 */
export function stuckDyingThreads(source: string): DyingThread[] {
  return list(PROC)
    .filter((pid) => /^\d+$/.test(pid) && ifDying(join(PROC, pid)))
    .flatMap((pid) => list(join(PROC, pid, 'task')).flatMap((id) => ifDying(join(PROC, pid, 'task', id)) ?? []))
    .filter(({ asleep, directory }) => asleep && read(join(directory, 'mountinfo')).includes(` ${source} `));
}

function ifDying(directory: string): DyingThread | undefined {
  const stat = read(join(directory, 'stat'));
  // Fields 3, 9 and 31 of proc_pid_stat(5). The name before them may hold spaces.
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  const [state, flags, signals] = [fields[0], Number(fields[6]), Number(fields[28])];
  const killed = (flags & PF_SIGNALED) !== 0 || (signals & SIGKILL_PENDING) !== 0;
  return killed || flags & PF_EXITING ? { directory, killed, asleep: state === 'D' || state === 'S' } : undefined;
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
