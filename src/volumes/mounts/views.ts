import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { newId } from '../../common/id.js';
import type { Layout } from '../disk/layout.js';
import { clearTarget } from './target-directory.js';

/** Runs `work` with a mount point for tsvol's own use, and takes away whatever it leaves mounted there. */
export async function withView<T>(
  layout: Layout,
  work: (target: string, clear: () => Promise<void>) => Promise<T>,
  name = newId(),
): Promise<T> {
  const target = join(layout.views, name);
  await mkdir(target);
  try {
    return await work(target, () => clearTarget(target));
  } finally {
    await clearTarget(target);
  }
}
