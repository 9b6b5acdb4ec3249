import { ignoring, TsvolError } from '../../common/errors.js';
import { unmakeDirectories } from '../mounts/bind-source.js';
import { type DriverOptions, type Mount, volumesOf } from '../mounts/mount.js';
import { writeBundle } from '../oci/bundle.js';
import { type Attachment, launch, type Launched } from '../oci/launch.js';
import { warn } from '../output.js';
import { ensureVolume, removeVolume } from '../drivers/catalog.js';
import { acquire } from './acquire.js';
import { finish } from './finish.js';
import { logWriter } from './log.js';
import { type Container, containerPath, saveContainer } from './record.js';

export interface Start {
  container: Container;
  /** The descriptor of the container's lock. */
  lock: number;
  /** For the first start. */
  volumeOptions?: Map<Mount, DriverOptions>;
  attachment: Attachment;
  /** Gives up the start at its next step. */
  signal?: AbortSignal;
  onStarted?: (launched: Launched) => void;
}

/** Starts a container, stays with it until it ends, releases it and returns its exit code. */
export async function supervise(start: Start): Promise<number> {
  const launched = await startOrUndo(start);
  start.onStarted?.(launched);
  const exitCode = await launched.exited;
  if ((await finish(start.container, exitCode)) && start.container.held) {
    warn('a volume driver is not running, so its volume is still held; any tsrun command releases it once it is back');
  }
  return exitCode;
}

async function startOrUndo({ container, lock, volumeOptions, attachment, signal }: Start): Promise<Launched> {
  const { id, status, startedAt, exitCode, finishedAt } = container;
  const madeDirectories: string[] = [];
  const ensured: string[] = [];
  try {
    if (status === 'exited' && container.held) {
      throw new TsvolError('UNREACHABLE', `a volume driver of ${container.name} is not running`, { hint: 'start it' });
    }
    for (const volume of status === 'created' ? volumesOf(container.mounts) : []) {
      const request = { name: volume.name, driver: volume.driver, options: volumeOptions?.get(volume), user: id };
      volume.driver = (await ensureVolume(request)).name;
      ensured.push(volume.name);
      signal?.throwIfAborted();
    }
    await acquire(container, madeDirectories);
    await writeBundle(container);
    signal?.throwIfAborted();
    Object.assign(container, { status: 'running', startedAt: new Date().toISOString(), exitCode: 0 });
    await saveContainer(container);
    const pidFile = containerPath(id, 'pid');
    const log = logWriter(id, { bounded: container.autoRemove && attachment.foreground });
    return await launch(['run', '--bundle', containerPath(id)], id, { ...attachment, pidFile, lock, log });
  } catch (error) {
    Object.assign(container, { status, startedAt, exitCode, finishedAt });
    await undo(container, ensured, madeDirectories).catch(warn);
    throw error;
  }
}

/** Only here, and never in a later recovery, does a named volume go: by then someone may have put data in it. */
async function undo(container: Container, volumes: string[], directories: string[]): Promise<void> {
  await finish(container);
  await unmakeDirectories(directories);
  for (const name of new Set(volumes)) {
    await removeVolume(name, { only: ({ made }) => made?.onlyFor === container.id }).catch(
      ignoring('IN_USE', 'NOT_FOUND'),
    );
  }
}
