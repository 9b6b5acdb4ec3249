import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { untilAborted } from '../../common/deadline.js';
import { ignoring, TsvolError } from '../../common/errors.js';
import { packagePath } from '../../common/package-path.js';
import type { Command, HostKeys, Job, Outcome, RelayStatus } from '../../relay/messages.js';

const NODE_FLAGS = ['--max-semi-space-size=2', '--v8-pool-size=1'];

/**
 * Starts the relay program on a job, and returns the host keys that it met. After a `mount` job, which needs the FUSE
 * `device`, the relay runs on with no tie to this process. SSH lives there alone, which keeps the daemon small.
 */
export async function runRelay(job: Job, signal: AbortSignal, device?: number): Promise<HostKeys> {
  signal.throwIfAborted();
  const program = packagePath('dist/relay/main.js');
  const child = spawn(process.execPath, [...NODE_FLAGS, program, job.login.volume], {
    stdio: ['ignore', 'ignore', 'ignore', device ?? 'ignore', 'ipc'],
    env: { PATH: process.env.PATH, TSVOL_HOST_ROOT: process.env.TSVOL_HOST_ROOT },
    cwd: '/',
    detached: true,
  });
  const ended = once(child, 'close');
  const outcome = new Promise<Outcome>((resolve, reject) => {
    child.once('message', resolve);
    ended.then(([code, killedBy]) => {
      reject(new TsvolError('FAILED', `the SSH relay ended early (${String(killedBy ?? code)})`));
    }, reject);
  });
  try {
    child.send(job, () => undefined);
    const result = await untilAborted(outcome, signal);
    if ('error' in result) throw new TsvolError(result.error.code, result.error.message, result.error);
    if (child.connected) child.disconnect();
    child.unref();
    return result.hostKeys;
  } catch (error) {
    child.kill('SIGKILL');
    throw error;
  }
}

/** Sends a command to a running relay. Returns nothing if there is none. */
export async function tellRelay(path: string, command: Command, signal: AbortSignal): Promise<RelayStatus | undefined> {
  const socket = connect(path).end(JSON.stringify(command));
  try {
    const gone = ignoring('ENOENT', 'ECONNREFUSED', 'ECONNRESET', 'EPIPE');
    const reply = await untilAborted(text(socket), signal).catch(gone);
    return reply ? (JSON.parse(reply) as RelayStatus) : undefined;
  } finally {
    socket.destroy();
  }
}
