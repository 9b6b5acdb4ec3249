/**
 * Supervises a helper process: one that serves a mount and outlives the daemon.
 *
 * The daemon keeps nothing about a helper in memory. It finds one by its control socket, whose path follows from the
 * volume's ID, so a daemon that was restarted or upgraded takes over running helpers with no further step.
 *
 * A helper is a Node program. It gets one job over the IPC channel, so that no secret is on a command line, and sends
 * back one outcome. After that, each connection to its control socket carries one JSON command and one JSON status.
 */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rm } from 'node:fs/promises';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { untilAborted } from '../../common/deadline.js';
import { type ErrorCode, ignoring, TsvolError } from '../../common/errors.js';

export interface HelperProgram {
  /** For errors: "the SSH relay". */
  title: string;
  script: string;
  nodeFlags: string[];
}

export interface HelperStart {
  /** Shown on the helper's command line, so that `ps` tells whose it is. */
  volume: string;
  job: object;
  /** The helper gets this as its descriptor 3. */
  descriptor?: number;
  signal: AbortSignal;
}

interface Failure {
  error: { code: ErrorCode; message: string; hint?: string };
}

const POLL_MS = 10;
const TERM_WAIT_MS = 500;

/** Starts a helper with no tie to this process, and returns its outcome. One that fails or is too late is killed. */
export async function startHelper<Result extends object>(program: HelperProgram, start: HelperStart): Promise<Result> {
  const { volume, job, descriptor, signal } = start;
  signal.throwIfAborted();
  const child = spawn(process.execPath, [...program.nodeFlags, program.script, volume], {
    stdio: ['ignore', 'ignore', 'ignore', descriptor ?? 'ignore', 'ipc'],
    env: { PATH: process.env.PATH, TSVOL_HOST_ROOT: process.env.TSVOL_HOST_ROOT },
    cwd: '/',
    detached: true,
  });
  const ended = once(child, 'close');
  const outcome = new Promise<Result | Failure>((resolve, reject) => {
    child.once('message', resolve);
    ended.then(([code, killedBy]) => {
      reject(new TsvolError('FAILED', `${program.title} ended early (${String(killedBy ?? code)})`));
    }, reject);
  });
  try {
    child.send(job, () => undefined);
    const result = await untilAborted(outcome, signal);
    if ('error' in result) throw new TsvolError(result.error.code, result.error.message, result.error);
    if (child.connected) child.disconnect();
    child.unref();
    return result;
  } catch (error) {
    // SIGTERM lets it stop the programs that it has started.
    child.kill('SIGTERM');
    await Promise.race([ended.catch(() => undefined), sleep(TERM_WAIT_MS)]);
    child.kill('SIGKILL');
    throw error;
  }
}

/** The control socket of one volume's helper, which may or may not be running. */
export class HelperControl<Command extends { command: string }, Status> {
  readonly socket: string;

  /** `suffix` ends the socket's name. It must never change, or the helpers of an older release would be lost. */
  constructor({ runDirectory, id }: { runDirectory: string; id: string }, suffix: string) {
    this.socket = join(runDirectory, `${id}.${suffix}`);
  }

  /** Returns the helper's status after the command, or nothing if no helper is running. */
  async send(
    command: Command | { command: 'status'; daemonPid: number },
    signal: AbortSignal,
  ): Promise<Status | undefined> {
    const connection = connect(this.socket).end(JSON.stringify(command));
    try {
      const gone = ignoring('ENOENT', 'ECONNREFUSED', 'ECONNRESET', 'EPIPE');
      const reply = await untilAborted(text(connection), signal).catch(gone);
      return reply ? (JSON.parse(reply) as Status) : undefined;
    } finally {
      connection.destroy();
    }
  }

  /** Also tells the helper which process the daemon is now. */
  status(signal: AbortSignal): Promise<Status | undefined> {
    return this.send({ command: 'status', daemonPid: process.pid }, signal);
  }

  /** Waits up to `ms` for the helper to end or to be no longer `busy`, and returns its last status. */
  async waitWhile(busy: (status: Status) => boolean, ms: number, signal: AbortSignal): Promise<Status | undefined> {
    const end = performance.now() + ms;
    for (;;) {
      const status = await this.status(signal);
      if (!status || !busy(status) || performance.now() > end) return status;
      await sleep(POLL_MS);
    }
  }

  /** Sends the command that ends the helper, and waits up to `ms`. Returns its status if it is still running. */
  async stop(command: Command, ms: number, signal: AbortSignal): Promise<Status | undefined> {
    await this.send(command, signal);
    return this.waitWhile(() => true, ms, signal);
  }

  /** Frees the socket's name for the volume's next helper. */
  removeSocket(): Promise<void> {
    return rm(this.socket, { force: true });
  }
}
