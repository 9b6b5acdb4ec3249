/**
 * `overlay/` in the home holds `upper` and `work`. A volume that was cloned, imported or restored also has `base` there,
 * which takes the place of the option, and the file `has-links` if that base has files of several names.
 */
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { syscall } from '../../linux/addon.js';
import { fsync, renameDurably } from '../../linux/durable.js';
import { exists } from '../../linux/paths.js';
import { copyToUpper } from '../../linux/tree/copy.js';
import type { TreeWork } from '../../linux/tree/run.js';
import type { Ownership } from '../ownership.js';
import type { Place } from '../place.js';
import { requireHostDirectory } from '../shared/host-directory.js';
import { resolveTree } from '../shared/layers.js';

export type OverlayOptions = Ownership & { base?: string; volatile: boolean };

export const HAS_LINKS = 'has-links';

export function partOf(place: Pick<Place, 'home'>, part: 'upper' | 'work' | 'base' | '.'): string {
  return join(place.home, 'overlay', part);
}

export async function baseOf(place: Place<OverlayOptions>): Promise<string> {
  const own = partOf(place, 'base');
  if (place.options.base === undefined || (await exists(own))) return resolveTree(place.root, own);
  return requireHostDirectory('base', place.options.base, place.root);
}

/**
 * Makes `upper` in an overlay's directory. The merged root shows the upper's owner and mode, so it starts with the
 * base's. It also starts with the files of several names: overlayfs would copy up only the name that is written to.
 */
export async function makeUpper(
  place: Place<OverlayOptions>,
  overlay: string,
  base: string,
  work: TreeWork,
): Promise<void> {
  const [draft, hasLinks] = [place.scratch(), await exists(join(overlay, HAS_LINKS))];
  await mkdir(draft);
  await copyToUpper(base, draft, hasLinks, work);
  await (hasLinks ? syscall('syncFilesystem', draft) : fsync(draft));
  await renameDurably(draft, join(overlay, 'upper'));
}
