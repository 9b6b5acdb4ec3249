import { join } from 'node:path';
import { newId } from '../../common/id.js';
import { clearTarget, withMountPoint } from '../../linux/mount-point.js';
import type { Layout } from '../disk/layout.js';

/** Runs `work` with a mount point for tsvol's own use, and takes away whatever it leaves mounted there. */
export function withView<T>(
  layout: Layout,
  work: (target: string, clear: () => Promise<void>) => Promise<T>,
  name = newId(),
): Promise<T> {
  return withMountPoint(join(layout.views, name), (target) => work(target, () => clearTarget(target)));
}
