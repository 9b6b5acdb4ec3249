import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { ignoring, TsvolError } from '../../common/errors.js';
import { HOST_ROOT } from '../../linux/host.js';
import { CHROOT } from '../programs.js';

export interface SshProcess {
  child: ChildProcessWithoutNullStreams;
  /** The start and the end of what it has logged. */
  log(): string;
  /** Resolves with the exit code once the log is complete. Rejects if ssh is not installed. */
  ended: Promise<number | null>;
  kill(): void;
}

const PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';
const KEPT_CHARACTERS = 32 * 1024;
/** A proxy command may outlive ssh and keep its error output open. */
const LOG_WAIT_MS = 200;

/**
 * Starts the host's ssh. The managed plugin runs it in the host's root directory, where the configuration's paths,
 * agent sockets and commands mean what they mean to root on the host.
 */
export function startSsh(args: string[], env: Record<string, string | undefined> = {}): SshProcess {
  const [program, words] = HOST_ROOT === '/' ? ['ssh', args] : [CHROOT.program, [HOST_ROOT, 'ssh', ...args]];
  const child = spawn(program, words, { env: { PATH, HOME: '/root', LC_ALL: 'C', ...env }, detached: true });
  let log = '';
  child.stderr.setEncoding('utf8').on('data', (text: string) => {
    log += text.replaceAll('\r', '');
    if (log.length > 2 * KEPT_CHARACTERS) log = log.slice(0, KEPT_CHARACTERS) + log.slice(-KEPT_CHARACTERS / 2);
  });
  child.stdin.on('error', () => undefined);
  const ended = new Promise<number | null>((resolve, reject) => {
    const missing = (): void =>
      reject(
        new TsvolError('UNSUPPORTED', 'ssh is not installed', {
          hint: 'install the openssh-client package on the host',
        }),
      );
    const finish = (code: number | null): void => (code === 127 ? missing() : resolve(code));
    child.on('error', missing).on('close', finish);
    child.on('exit', (code) => setTimeout(finish, LOG_WAIT_MS, code));
  });
  let isKilled = false;
  const kill = (): void => {
    process.off('exit', kill);
    if (isKilled || child.pid === undefined) return;
    isKilled = true;
    try {
      // The whole group, for the sake of jump hosts and proxy commands.
      process.kill(-child.pid, 'SIGKILL');
    } catch (error) {
      ignoring('ESRCH')(error);
    }
  };
  process.on('exit', kill);
  ended.then(kill, kill);
  return { child, log: () => log, ended, kill };
}
