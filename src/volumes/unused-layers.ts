import { readdir, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { layerAt } from '../backends/layers.js';
import { ignoring } from '../common/errors.js';
import { fsync } from '../linux/durable.js';
import { snapshotsIn } from './snapshot-record.js';
import { isId } from './staging.js';
import type { Store } from './store.js';

/**
 * Deletes the layers that nothing refers to. References are read from the disk, so a volume with a damaged record keeps
 * its layer. Any error, or any rename during the search, leaves all of them for the next time.
 */
export async function deleteUnusedLayers(store: Store): Promise<void> {
  const { layout, moves } = store;
  const { started } = moves;
  if (moves.ended !== started) return;
  const unused = new Set((await readdir(layout.layers)).filter(isId));
  for (const parent of [layout.staging, layout.trash, layout.volumes]) {
    for (const name of await readdir(parent)) {
      if (unused.size === 0) return;
      for (const id of await layersUsedBy(join(parent, name))) unused.delete(id);
    }
  }
  if (moves.started !== started) return;
  for (const id of unused) {
    await store.staging.use(async (path) => {
      await rename(join(layout.layers, id), path);
      await fsync(layout.layers);
    });
    store.log.info({ layer: id }, 'deleted a layer that nothing used');
  }
}

async function layersUsedBy(home: string): Promise<string[]> {
  const snapshots = (await readdir(snapshotsIn(home)).catch(ignoring('ENOENT', 'ENOTDIR'))) ?? [];
  const trees = [join(home, 'overlay', 'base'), ...snapshots.map((name) => join(snapshotsIn(home), name, 'tree'))];
  return (await Promise.all(trees.map(layerAt))).flatMap((id) => id ?? []);
}
