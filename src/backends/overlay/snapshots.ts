/** How an overlay comes to lie on copied content, or on a snapshot. */
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { syscall } from '../../linux/addon.js';
import { exchangeDurably, fsync, renameDurably, replaceFile } from '../../linux/durable.js';
import { exists } from '../../linux/paths.js';
import { copyTree } from '../../linux/tree/copy.js';
import { surveyLayer } from '../../linux/tree/measure.js';
import type { TreeWork } from '../../linux/tree/run.js';
import type { Place } from '../place.js';
import { resolveTree, shareTree } from '../shared/layers.js';
import { treeOf, treeSnapshots } from '../shared/tree-snapshots.js';
import type { Sharing, SnapshotPlace, Snapshots } from '../snapshots.js';
import { baseOf, HAS_LINKS, makeUpper, type OverlayOptions, partOf } from './parts.js';

type OverlayPlace = Place<OverlayOptions>;

export const overlaySnapshots: Snapshots<OverlayOptions> = {
  ...treeSnapshots(async (place: OverlayPlace) => [partOf(place, 'upper'), await baseOf(place)]),

  startFrom: (place, snapshot, sharing) => lieOn(place, partOf(place, '.'), snapshot, sharing),

  async fill(place, write, work) {
    const base = partOf(place, 'base');
    await mkdir(base, 0o755);
    await write(base);
    await finish(place, partOf(place, '.'), (await surveyLayer(base, work.signal)).hasLinks, work);
  },

  async restore(place, snapshot, work) {
    const next = place.scratch();
    await mkdir(join(next, 'work'), { recursive: true, mode: 0o700 });
    // A restore has the volume to itself.
    await lieOn(place, next, snapshot, { ...work, ifUndisturbed: (step) => step().then(() => true) });
    work.signal.throwIfAborted();
    await exchangeDurably(next, partOf(place, '.'));
  },
};

async function lieOn(place: OverlayPlace, overlay: string, snapshot: SnapshotPlace, sharing: Sharing): Promise<void> {
  const layer = join(snapshot.directory, 'layer');
  if (!(await exists(layer))) await makeLayer(place, snapshot, layer, sharing);
  await shareTree(place.root, layer, join(overlay, 'base'));
  await finish(place, overlay, await exists(join(snapshot.directory, HAS_LINKS)), sharing);
}

/**
 * Gives a snapshot the layer that all overlays on it share. An overlay shows the link counts of its lower files, so the
 * snapshot's own tree will do only if it has no file in common with another snapshot. Otherwise the layer is a copy.
 */
async function makeLayer(place: OverlayPlace, snapshot: SnapshotPlace, layer: string, sharing: Sharing): Promise<void> {
  const [tree, draft] = [await resolveTree(place.root, treeOf(snapshot)), place.scratch()];
  const [copy, reference] = [join(draft, 'tree'), join(draft, 'layer')];
  const { hasLinks, sharesFiles } = await surveyLayer(tree, sharing.signal);
  await mkdir(draft, 0o700);
  if (sharesFiles || !(await sharing.ifUndisturbed(() => shareTree(place.root, treeOf(snapshot), reference)))) {
    await mkdir(copy);
    await copyTree(tree, copy, sharing);
    await syscall('syncFilesystem', copy);
    await shareTree(place.root, copy, reference);
  }
  if (hasLinks) await replaceFile(join(snapshot.directory, HAS_LINKS), '');
  await renameDurably(reference, layer);
}

/** A base with hard links gets its upper now, since the copy could take longer than a Mount may. */
async function finish(place: OverlayPlace, overlay: string, hasLinks: boolean, work: TreeWork): Promise<void> {
  if (hasLinks) {
    await writeFile(join(overlay, HAS_LINKS), '');
    await makeUpper(place, overlay, await resolveTree(place.root, join(overlay, 'base')), work);
  }
  await fsync(overlay);
}
