import { readProc } from '../proc.js';

/** Tells the threads of the daemon, and of the programs that it runs, from all others. */
export class DaemonThreads {
  private daemon: { pid: number; started: string } | undefined;

  /** Each command names the daemon, which may have been restarted. */
  setDaemon(pid: number | undefined): void {
    if (pid === undefined) return;
    const started = startTimeOf(pid);
    this.daemon = started === undefined ? undefined : { pid, started };
  }

  /** The kernel gives 0 for a thread outside our PID namespace. */
  includes(thread: number): boolean {
    if (!this.daemon || thread === 0) return false;
    const { pid, started } = this.daemon;
    // The start time shows whether another process has the number by now.
    return (
      new RegExp(`^(Tgid|PPid):\\s${pid}$`, 'm').test(readProc(`/proc/${thread}/status`)) &&
      startTimeOf(pid) === started
    );
  }
}

/** Field 22 of proc_pid_stat(5). The name before it may hold spaces. */
function startTimeOf(pid: number): string | undefined {
  const stat = readProc(`/proc/${pid}/stat`);
  return stat.slice(stat.lastIndexOf(')') + 2).split(' ')[19];
}
