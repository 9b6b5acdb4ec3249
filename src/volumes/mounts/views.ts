import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { newId } from '../../common/id.js';
import { clearTarget } from '../../linux/mount-point.js';
import type { Layout } from '../disk/layout.js';

/** Runs `work` with a mount point for tsvol's own use, and takes away whatever it leaves mounted there. */
export async function withView<T>(
  layout: Layout,
  work: (target: string, clear: () => Promise<void>) => Promise<T>,
): Promise<T> {
  const target = join(layout.views, newId());
  await mkdir(target);
  try {
    return await work(target, () => clearTarget(target));
  } finally {
    await clearTarget(target);
  }
}
