// The lock of a container at work is held by its tsrun process and by runc. A free lock means that both are gone,
// through an exit, a kill or a reboot, and whoever takes it next finishes their work.
import { type FileHandle, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignoring } from '../../common/errors.js';
import { isAlive, tryRunc } from '../oci/runc.js';
import { warn } from '../output.js';
import { sweepStaging, tryLockDirectory } from '../staging.js';
import { finish, isDisposable } from './finish.js';
import { type Container, containerPath, listContainers, readContainer, UNKNOWN_EXIT } from './record.js';

/** In a staging directory, holds the ID of the container that its owner has paused. */
export const PAUSE_NOTE = 'paused';

export const POLL_MS = 25;

/** Runs before every command. */
export async function recoverAll(): Promise<void> {
  await sweepStaging(async (directory) => {
    const id = await readFile(join(directory, PAUSE_NOTE), 'utf8').catch(ignoring('ENOENT'));
    if (id) await tryRunc('resume', id);
  }).catch(warn);
  for (const { id } of listContainers().filter(isUnsettled)) await currentRecord(id).catch(warn);
}

/** The record, put right first if nobody is looking after it. Nothing if the container is gone. */
export async function currentRecord(id: string): Promise<Container | undefined> {
  const lock = await tryLockDirectory(containerPath(id));
  try {
    return lock ? await recover(id) : readContainer(id);
  } finally {
    await lock?.close();
  }
}

/** Runs `work` with the lock of a container that is not running, waiting for it if need be. */
export async function withStopped(
  id: string,
  work: (container: Container, lock: FileHandle) => Promise<void>,
): Promise<'done' | 'running' | 'gone'> {
  for (;;) {
    const lock = await tryLockDirectory(containerPath(id));
    try {
      const container = lock ? await recover(id) : readContainer(id);
      if (!container) return 'gone';
      if (container.status === 'running') return 'running';
      if (lock) return await work(container, lock).then(() => 'done' as const);
    } finally {
      await lock?.close();
    }
    await sleep(POLL_MS);
  }
}

async function recover(id: string): Promise<Container | undefined> {
  const container = readContainer(id);
  if (!container || !isUnsettled(container)) return container;
  if (container.status === 'running' && (await isAlive(id))) return container;
  return (await finish(container, UNKNOWN_EXIT)) ? container : undefined;
}

function isUnsettled(container: Container): boolean {
  return container.status !== 'exited' || container.held || isDisposable(container);
}
