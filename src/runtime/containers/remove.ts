import { hasCode, TsvolError } from '../../common/errors.js';
import { deleteFromRunc } from '../oci/runc.js';
import { namesIn } from '../state.js';
import { discard, removeAnonymousVolumes } from './finish.js';
import { findContainer, readContainer } from './record.js';
import { withStopped } from './recovery.js';
import { unmountRootfs } from './rootfs.js';
import { stopContainer } from './stop.js';

export interface RemoveFlags {
  force?: boolean;
  volumes?: boolean;
}

export async function removeContainer(reference: string, { force, volumes }: RemoveFlags): Promise<void> {
  if (force && isDamaged(reference)) return removeDamaged(reference);
  const found = findContainer(reference);
  for (;;) {
    const outcome = await withStopped(found.id, async (container) => {
      if (container.held && !force) {
        throw new TsvolError('UNREACHABLE', `${found.name} holds a volume whose driver is not running`, {
          hint: 'start the driver, or add -f to leave it unreleased',
        });
      }
      if (volumes) await removeAnonymousVolumes(container);
      await discard(container.id);
    });
    if (outcome !== 'running') return;
    if (!force) throw new TsvolError('IN_USE', `${found.name} is running`, { hint: 'stop it first, or add -f' });
    await stopContainer(readContainer(found.id) ?? found, 0);
  }
}

function isDamaged(id: string): boolean {
  try {
    if (namesIn('containers').includes(id)) readContainer(id);
    return false;
  } catch (error) {
    return hasCode(error, 'DAMAGED');
  }
}

/** Its volumes are unknown, so they stay as they are. */
async function removeDamaged(id: string): Promise<void> {
  await deleteFromRunc(id);
  await unmountRootfs(id);
  await discard(id);
}
