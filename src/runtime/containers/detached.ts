import { spawn } from 'node:child_process';
import { packagePath } from '../../common/package-path.js';
import type { DriverOptions } from '../mounts/mount.js';
import { ExitError } from '../output.js';
import { stateRoot } from '../state.js';
import type { Start } from './start.js';

/** The options of each mount, in the record's order. They travel here so that no file or command line holds them. */
export type SupervisorRequest = DriverOptions[];
export interface SupervisorReply {
  failure?: { message: string; exitCode: number };
}

/** Hands a container and its lock to a supervisor process, and returns once that has started it. */
export function runDetached({
  container,
  lock,
  volumeOptions,
}: Pick<Start, 'container' | 'lock' | 'volumeOptions'>): Promise<void> {
  const script = packagePath('dist/runtime/containers/supervisor.js');
  const child = spawn(process.execPath, ['--max-semi-space-size=1', script, container.id], {
    stdio: ['ignore', 'ignore', 'ignore', lock, 'ipc'],
    env: { ...process.env, TSRUN_ROOT: stateRoot() },
    cwd: '/',
    detached: true,
  });
  child.unref();
  return new Promise((resolve, reject) => {
    child.on('error', reject);
    child.on('disconnect', () => reject(new Error(`the supervisor of ${container.name} ended before it started`)));
    child.on('message', ({ failure }: SupervisorReply) => {
      if (failure) reject(new ExitError(failure.message, failure.exitCode));
      else resolve();
    });
    child.send(container.mounts.map((mount) => volumeOptions?.get(mount) ?? {}) satisfies SupervisorRequest);
  });
}
