/**
 * A layer is a read-only tree that snapshots and overlay volumes share, kept in `layers/ID` under the root.
 *
 * Where one of them would have the tree itself, it has a symlink whose text is `ID:CLAIM`, and a file of that name in
 * `layers/ID.claims`. Only deleting the symlink through staging gives up the claim, so a volume that someone has moved
 * out of the root still keeps its layer.
 */
import { mkdir, readlink, rm, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ignoring } from '../../common/errors.js';
import { newId } from '../../common/id.js';
import { exchangeDurably, fsync } from '../../linux/durable.js';

export interface LayerReference {
  id: string;
  claim: string;
}

/** Where a reference can be, in a snapshot's directory. */
export const SNAPSHOT_REFERENCES = ['tree', 'layer'];

/** Where one can be in a volume's home, or in a part of it that has been moved to staging. */
export const LAYER_REFERENCES = ['overlay/base', 'base', ...SNAPSHOT_REFERENCES];

export function layersIn(root: string): string {
  return join(root, 'layers');
}

export function claimsOn(root: string, id: string): string {
  return join(layersIn(root), `${id}.claims`);
}

/** The layer that stands in for a tree, if one does. */
export async function layerAt(tree: string): Promise<LayerReference | undefined> {
  const text = await readlink(tree).catch(ignoring('EINVAL', 'ENOENT', 'ENOTDIR', 'ELOOP'));
  const [, id, claim = ''] = /^([0-9a-f]{32}):([0-9a-f]{32})$/.exec(text ?? '') ?? [];
  return id === undefined ? undefined : { id, claim };
}

/** Where a tree really is. */
export async function resolveTree(root: string, tree: string): Promise<string> {
  const layer = await layerAt(tree);
  return layer ? join(layersIn(root), layer.id) : tree;
}

/** Makes `reference`, which is in staging, stand for the same files as `tree`, in constant time. */
export async function shareTree(root: string, tree: string, reference: string): Promise<void> {
  const known = await layerAt(tree);
  const id = known?.id ?? newId();
  await mkdir(claimsOn(root, id), { recursive: true });
  await addReference(root, id, reference);
  if (known) return;
  await addReference(root, id, join(layersIn(root), id));
  await fsync(layersIn(root));
  await exchangeDurably(tree, join(layersIn(root), id));
}

export function dropClaim(root: string, { id, claim }: LayerReference): Promise<void> {
  return rm(join(claimsOn(root, id), claim), { force: true });
}

async function addReference(root: string, id: string, path: string): Promise<void> {
  const claim = newId();
  await symlink(`${id}:${claim}`, path);
  await writeFile(join(claimsOn(root, id), claim), '');
  await fsync(claimsOn(root, id));
}
