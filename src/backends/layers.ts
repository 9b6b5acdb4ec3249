/**
 * A layer is a read-only tree that snapshots and overlay volumes share, kept in `layers/ID` under the root.
 * Where one of them would have the tree itself, it has a symlink whose text is the ID.
 */
import { randomBytes } from 'node:crypto';
import { readlink, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { ignoring } from '../common/errors.js';
import { exchangeDurably, fsync } from '../linux/durable.js';

export function layersIn(root: string): string {
  return join(root, 'layers');
}

/** The ID of the layer that stands in for a tree, if one does. */
export function layerAt(tree: string): Promise<string | undefined> {
  return readlink(tree).catch(ignoring('EINVAL', 'ENOENT', 'ENOTDIR'));
}

/** Where a tree really is. */
export async function resolveTree(root: string, tree: string): Promise<string> {
  const id = await layerAt(tree);
  return id === undefined ? tree : join(layersIn(root), id);
}

/** Makes `reference` stand for the same files as `tree`, in constant time. */
export async function shareTree(root: string, tree: string, reference: string): Promise<void> {
  const known = await layerAt(tree);
  const id = known ?? randomBytes(16).toString('hex');
  await symlink(id, reference);
  if (known !== undefined) return;
  await symlink(id, join(layersIn(root), id));
  await fsync(layersIn(root));
  await exchangeDurably(tree, join(layersIn(root), id));
}
