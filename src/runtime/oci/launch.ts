// Runs `runc run` or `runc exec` as a child. runc gives the process its own pipes or terminal, copies to and from
// them, passes signals on, and exits with the process's code.
import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, constants as files, existsSync, openSync, rmSync } from 'node:fs';
import { constants } from 'node:os';
import { PassThrough, type Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignoring } from '../../common/errors.js';
import { findTool } from '../../linux/tools.js';
import type { LogWriter, StreamName } from '../containers/log.js';
import { ExitError, NOT_RUN } from '../output.js';
import { RUNC, RUNC_ROOT } from './runc.js';

export const FORWARDED_SIGNALS = ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGUSR1', 'SIGUSR2', 'SIGWINCH'] as const;

export interface Attachment {
  interactive: boolean;
  tty: boolean;
  /** Whether the process uses this one's standard streams. */
  foreground: boolean;
}

export interface LaunchOptions extends Attachment {
  /** runc writes it once the process has started. */
  pidFile: string;
  /** A descriptor for runc to keep open as long as it lives. */
  lock?: number;
  log?: LogWriter;
}

export interface Launched {
  signal(name: NodeJS.Signals): void;
  /** The exit code, once all output is passed on. */
  exited: Promise<number>;
}

/** Resolves once the process has started. */
export async function launch(args: string[], id: string, options: LaunchOptions): Promise<Launched> {
  const { pidFile } = options;
  rmSync(pidFile, { force: true });
  const child = await spawnRunc([...args, '--pid-file', pidFile, id], options);
  const ended = new Promise<number>((resolve, reject) => {
    child
      .on('error', reject)
      .on('exit', (code, signal) => resolve(code ?? 128 + constants.signals[signal ?? 'SIGKILL']));
  });
  // Until the process has started, what arrives is runc's own complaint.
  const [stdout, stderr] = [hold(child.stdout), hold(child.stderr)];
  for (let over = false; !existsSync(pidFile);) {
    if (over) throw startFailure((await stderr.toArray()).join(''));
    over = (await Promise.race([ended, sleep(15)])) !== undefined;
  }
  const relays = [relay('stdout', stdout, options), relay('stderr', stderr, options)];
  const exited = Promise.all([ended, ...relays]).then(([code]) => code);
  return { signal: (name) => void child.kill(name), exited };
}

async function spawnRunc(args: string[], { interactive, tty, foreground, lock }: LaunchOptions): Promise<ChildProcess> {
  const program = await findTool(RUNC);
  // runc makes a terminal only if it has one itself. An unused pseudo-terminal serves, and never gives any input.
  const idleTerminal =
    tty && !(interactive && foreground) ? openSync('/dev/ptmx', files.O_RDWR | files.O_NOCTTY) : undefined;
  const input = interactive ? (foreground ? 'inherit' : 'pipe') : 'ignore';
  const child = spawn(program, ['--root', RUNC_ROOT, '--log', '/dev/null', ...args], {
    stdio: [idleTerminal ?? input, 'pipe', 'pipe', ...(lock === undefined ? [] : [lock])],
    env: {},
    // A session of its own, or Ctrl-C would reach the container twice.
    detached: true,
  });
  if (idleTerminal !== undefined) closeSync(idleTerminal);
  return child;
}

/** Node throws away what nobody reads from a child that has exited. */
function hold(source: Readable | null): PassThrough {
  const held = new PassThrough().on('close', () => source?.destroy());
  source?.pipe(held);
  return held;
}

async function relay(name: StreamName, source: Readable, { foreground, log }: LaunchOptions): Promise<void> {
  source.on('data', (bytes: Buffer) => log?.(name, bytes));
  // When the reader goes, as `head` does, the process gets a broken pipe like any other.
  if (foreground) source.pipe(process[name].on('error', () => source.destroy()));
  await finished(source).catch(ignoring('ERR_STREAM_PREMATURE_CLOSE'));
}

/** Docker's codes: 127 for a command that is not found, and 126 for one that cannot run. */
function startFailure(complaint: string): ExitError {
  const cause = complaint.trim().replace(/^.*unable to start container process: /s, '') || 'runc failed silently';
  const misfit = /error mounting .* to rootfs at (".*?"): .*not a directory$/.exec(cause)?.[1];
  if (misfit)
    return new ExitError(
      `the mount at ${misfit} does not fit; mount a file on a file, and a directory on a directory`,
      NOT_RUN,
    );
  if (cause.startsWith('chdir ')) return new ExitError(`${cause}; name another directory with -w`, 126);
  if (!cause.startsWith('exec: ')) return new ExitError(cause, NOT_RUN);
  const missing = /executable file not found|no such file or directory/.test(cause);
  return new ExitError(`${cause}; name a program that the container can run`, missing ? 127 : 126);
}
