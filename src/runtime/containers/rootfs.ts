import { hasCode, ignoring } from '../../common/errors.js';
import { detach, mount } from '../../linux/mount.js';
import { overlayMount } from '../../linux/overlay.js';
import { statePath } from '../state.js';
import { type Container, containerPath } from './record.js';

export function rootfsOf(id: string): string {
  return containerPath(id, 'rootfs');
}

/**
 * Mounts the image's layers under the container's own. It changes the working directory for good: the layers are
 * named relative to it, so that many fit in the mount options.
 */
export async function mountRootfs({ id, layers, autoRemove }: Container): Promise<void> {
  // overlayfs refuses a layer that appears twice, and the higher of the two hides the lower anyway.
  const lower = [...new Set(layers.toReversed())];
  const directories = { lower, upper: containerPath(id, 'upper'), work: containerPath(id, 'work') };
  const spec = overlayMount('overlay', directories, { redirectDir: false });
  process.chdir(statePath('layers'));
  if (autoRemove) {
    try {
      // Unmounting flushes the whole filesystem under an overlay, in vain if the layer is about to be deleted.
      await mount({ ...spec, data: `${spec.data ?? ''},volatile` }, rootfsOf(id));
      return;
    } catch (error) {
      if (!hasCode(error, 'EINVAL')) throw error; // Linux before 5.10.
    }
  }
  await mount(spec, rootfsOf(id));
}

/** Lazily, since an export may still be reading it. */
export async function unmountRootfs(id: string): Promise<void> {
  await detach(rootfsOf(id)).catch(ignoring('EINVAL', 'ENOENT'));
}
