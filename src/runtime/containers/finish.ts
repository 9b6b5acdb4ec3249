// The ends of a container. The caller has its lock, and each of these can be repeated after a crash.
import { rename, rm } from 'node:fs/promises';
import { hasCode } from '../../common/errors.js';
import { removeTrees } from '../../linux/tree/remove.js';
import { removeVolume, type Volume } from '../drivers/catalog.js';
import { volumesOf } from '../mounts/mount.js';
import { deleteFromRunc } from '../oci/runc.js';
import { warn } from '../output.js';
import { statePath } from '../state.js';
import { release } from './acquire.js';
import { type Container, containerPath, saveContainer } from './record.js';

/**
 * Releases a container whose process is gone, then records it as exited. One that has `--rm` or never started is
 * removed instead, once its drivers have heard of its end. Returns whether it is still there.
 */
export async function finish(container: Container, exitCode = container.exitCode): Promise<boolean> {
  await deleteFromRunc(container.id);
  await release(container);
  if (container.status === 'running') {
    Object.assign(container, { status: 'exited', exitCode, finishedAt: new Date().toISOString() });
  }
  if (isDisposable(container) && !container.held) {
    await removeAnonymousVolumes(container);
    await discard(container.id);
    return false;
  }
  await saveOnFullDisk(container);
  return true;
}

/** A container may have filled the disk, and must still be removable. Its spent bundle makes room for the record. */
async function saveOnFullDisk(container: Container): Promise<void> {
  await rm(containerPath(container.id, 'config.json'), { force: true });
  await saveContainer(container).catch((error: unknown) => {
    if (!hasCode(error, 'ENOSPC', 'EDQUOT')) throw error;
    warn(`the disk is full, so the end of ${container.name} is not recorded; make room, as "tsrun rm" does`);
  });
}

export function isDisposable({ autoRemove, status }: Container): boolean {
  return autoRemove || status === 'created';
}

/** One that another container shares stays. */
export async function removeAnonymousVolumes({ id, mounts, status }: Container): Promise<void> {
  // A container that never started takes only its own with it, not one that it got by --volumes-from.
  const only = ({ made }: Volume): boolean => status !== 'created' || !made || made.onlyFor === id;
  for (const { name } of volumesOf(mounts).filter(({ anonymous }) => anonymous)) {
    try {
      await removeVolume(name, { leaving: id, only });
    } catch (error) {
      const neverMade = status === 'created' && hasCode(error, 'UNREACHABLE');
      if (!neverMade && !hasCode(error, 'IN_USE', 'NOT_FOUND')) warn(error);
    }
  }
}

/** The rename is the removal. The lock moves with the directory, and keeps a sweep away until it is deleted. */
export async function discard(id: string): Promise<void> {
  await rename(containerPath(id), statePath('staging', id));
  await removeTrees(statePath('staging', id));
}
