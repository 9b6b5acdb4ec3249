import { lstat, readdir, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import {
  claimsOn,
  dropClaim,
  LAYER_REFERENCES,
  layerAt,
  type LayerReference,
  SNAPSHOT_REFERENCES,
} from '../../backends/shared/layers.js';
import { ignoring } from '../../common/errors.js';
import { isId } from '../../common/id.js';
import { fsync } from '../../linux/durable.js';
import type { Layout } from '../disk/layout.js';
import { snapshotsIn } from '../disk/snapshot-record.js';
import type { Store } from '../state/store.js';

/** For what staging is about to delete. */
export async function dropClaimsOf(layout: Layout, paths: string[]): Promise<void> {
  if ((await readdir(layout.layers)).length === 0) return;
  for (const path of paths) for (const layer of await referencesIn(path)) await dropClaim(layout.root, layer);
}

/** Deletes the layers that have no claim left, and that nothing in the root refers to either. */
export async function deleteUnusedLayers(store: Store): Promise<void> {
  const { layout } = store;
  const unclaimed: string[] = [];
  for (const id of await listLayers(layout)) if (!(await isClaimed(layout, id))) unclaimed.push(id);
  for (const id of await unreferenced(store, unclaimed)) {
    await store.staging.use(async (path) => {
      await rename(join(layout.layers, id), path).catch(ignoring('ENOENT'));
      await fsync(layout.layers);
      await rm(claimsOn(layout.root, id), { recursive: true, force: true });
    });
    store.log.info({ layer: id }, 'deleted a layer that nothing used');
  }
}

/** Layers that are claimed by something that is no longer in the root. */
export async function strandedLayers(store: Store): Promise<string[]> {
  const stranded: string[] = [];
  for (const id of await unreferenced(store, await listLayers(store.layout))) {
    const layer = join(store.layout.layers, id);
    if (await isClaimed(store.layout, id)) stranded.push(layer);
  }
  return stranded;
}

async function listLayers(layout: Layout): Promise<string[]> {
  return [...new Set((await readdir(layout.layers)).map((name) => name.replace(/\.claims$/, '')).filter(isId))];
}

async function isClaimed(layout: Layout, id: string): Promise<boolean> {
  // If there is no tree, it was deleted, or a crash came before it had changed places with its symlink.
  if (!(await lstat(join(layout.layers, id)).catch(ignoring('ENOENT')))?.isDirectory()) return false;
  return ((await readdir(claimsOn(layout.root, id)).catch(ignoring('ENOENT'))) ?? []).length > 0;
}

/** Reads the disk, so a volume with a damaged record counts. If anything is renamed meanwhile, the answer is none. */
async function unreferenced({ layout, moves }: Store, ids: string[]): Promise<string[]> {
  const { started } = moves;
  if (ids.length === 0 || moves.ended !== started) return [];
  const left = new Set(ids);
  for (const parent of [layout.staging, layout.trash, layout.volumes]) {
    for (const name of await readdir(parent))
      for (const { id } of await referencesIn(join(parent, name))) left.delete(id);
  }
  return moves.started === started ? [...left] : [];
}

/** Of a volume's home, or of a part that has been moved out of one. */
async function referencesIn(path: string): Promise<LayerReference[]> {
  const snapshots = (await readdir(snapshotsIn(path)).catch(ignoring('ENOENT', 'ENOTDIR', 'ELOOP'))) ?? [];
  const trees = [
    ...LAYER_REFERENCES,
    ...snapshots.flatMap((name) => SNAPSHOT_REFERENCES.map((own) => `snapshots/${name}/${own}`)),
  ];
  return (await Promise.all(trees.map((tree) => layerAt(join(path, tree))))).flatMap((layer) => layer ?? []);
}
