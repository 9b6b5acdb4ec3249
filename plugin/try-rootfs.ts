/** Runs a built root filesystem with nothing of this machine in reach, as Docker will. */
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { DEFAULT_SOCKET } from '#src/client/find-socket.js';
import { describeError, TsvolError } from '#src/common/errors.js';
import { requireService } from './require-service.js';
import type { Rootfs } from './rootfs.js';

const NAMESPACES = [
  ...(process.getuid?.() === 0 ? [] : ['--map-root-user']),
  ...['--mount', '--net', '--pid', '--fork', '--kill-child'],
];
/** Takes the root filesystem, the directory that stands for its /run, and the command. */
const ENTER = `root=$1; mount --bind "$2" "$root/run"; shift 2
  mount -t proc proc "$root/proc"; mount --rbind /dev "$root/dev"; exec chroot "$root" "$@"`;
const ENV = { PATH: `/usr/bin:/usr/sbin:/sbin:${process.env.PATH ?? ''}`, TSVOL_ROOT: '/run/root' };
/** From here up, a status means that the program could not be run, or was killed. */
const CANNOT_RUN = 126;

/** A build inside a container, or by a user who is denied user namespaces, cannot run its result. */
export function canTryRootfs(): boolean {
  return spawnSync('unshare', [...NAMESPACES, '--mount-proc', 'true']).status === 0;
}

/** Throws unless each of `programs` runs, and `entrypoint` serves volumes. */
export async function tryRootfs(rootfs: Rootfs, programs: string[], entrypoint: string[]): Promise<void> {
  const run = mkdtempSync(join(tmpdir(), 'tsvol-'));
  const enter = [...NAMESPACES, 'sh', '-ec', ENTER, 'sh', rootfs.directory, run];
  try {
    for (const program of programs) {
      const { status, stderr } = spawnSync('unshare', [...enter, program, '--version'], { env: ENV, encoding: 'utf8' });
      if ((status ?? CANNOT_RUN) >= CANNOT_RUN)
        throw new TsvolError('FAILED', `${program} does not run in it: ${stderr}`);
    }
    await tryDaemon([...enter, ...entrypoint], join(run, DEFAULT_SOCKET.slice('/run'.length)));
  } finally {
    rmSync(run, { recursive: true, force: true });
  }
}

async function tryDaemon(unshareArguments: string[], socket: string): Promise<void> {
  const init = spawn('unshare', unshareArguments, { env: ENV, stdio: ['ignore', 'ignore', 'pipe'] });
  const closed = once(init, 'close');
  let errors = '';
  init.stderr.setEncoding('utf8').on('data', (text: string) => (errors += text));
  try {
    while (!existsSync(socket) && (init.exitCode ?? init.signalCode) === null) await sleep(20);
    await requireService(socket);
  } catch (cause) {
    const [firstStart] = errors.split('init: the daemon ended');
    throw new TsvolError('FAILED', `its daemon does not start: ${firstStart?.trim() || describeError(cause)}`, {
      cause,
    });
  } finally {
    init.kill('SIGKILL');
    await closed;
  }
}
