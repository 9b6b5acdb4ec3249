import { join } from 'node:path';
import { HOST_ROOT } from '../../linux/host.js';
import { listProc, readProc } from '../proc.js';

const PROC = join(HOST_ROOT, 'proc');
const PF_EXITING = 0x4;
const PF_SIGNALED = 0x400;
const SIGKILL_BIT = 1n << 8n;

export interface ExitingThread {
  directory: string;
  /** Otherwise it is ending of its own accord. */
  killed: boolean;
}

/**
 * Threads that are ending but sleep in the kernel, with this mount in view. Once sshfs has taken a call, not even
 * SIGKILL ends the wait for its answer, and an ending process waits for the writes to each file that it has open.
 */
export function blockedExitingThreads(source: string): ExitingThread[] {
  const mayBeExiting = ({ sigkillPending, hasMemory }: Status): boolean => sigkillPending || !hasMemory;
  return listProc(PROC)
    .filter((pid) => /^\d+$/.test(pid) && mayBeExiting(statusOf(join(PROC, pid))))
    .flatMap((pid) =>
      listProc(join(PROC, pid, 'task')).flatMap((id) => ifBlockedInExit(join(PROC, pid, 'task', id)) ?? []),
    )
    .filter(({ directory }) => readProc(join(directory, 'mountinfo')).includes(` ${source} `));
}

function ifBlockedInExit(directory: string): ExitingThread | undefined {
  const { asleep, sigkillPending, hasMemory } = statusOf(directory);
  if (!asleep) return undefined;
  if (sigkillPending) return { directory, killed: true };
  // `stat` blocks while its process is in exec, which may be closing a file of ours. One with no memory is past that.
  if (hasMemory) return undefined;
  const stat = readProc(join(directory, 'stat'));
  // Field 9 of proc_pid_stat(5). The name before it may hold spaces.
  const flags = Number(stat.slice(stat.lastIndexOf(')') + 2).split(' ')[6]);
  return flags & PF_EXITING ? { directory, killed: (flags & PF_SIGNALED) !== 0 } : undefined;
}

type Status = Record<'asleep' | 'sigkillPending' | 'hasMemory', boolean>;

function statusOf(directory: string): Status {
  const status = readProc(join(directory, 'status'));
  const pending = BigInt(`0x${/^SigPnd:\s(\w+)/m.exec(status)?.[1] ?? 0}`);
  return {
    asleep: /^State:\s[DS]/m.test(status),
    sigkillPending: (pending & SIGKILL_BIT) !== 0n,
    hasMemory: /^VmSize:/m.test(status),
  };
}
