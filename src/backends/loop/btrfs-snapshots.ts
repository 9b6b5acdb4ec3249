/** Snapshots of btrfs: read-only subvolumes at `snapshots/ID` inside the image, beside the `data` subvolume. */
import { mkdir, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { ignoring } from '../../common/errors.js';
import { isId, newId } from '../../common/id.js';
import { syscall } from '../../linux/addon.js';
import { runTool } from '../../linux/tools.js';
import type { Snapshots } from '../snapshots.js';
import { BTRFS } from './filesystems.js';
import { mountImage } from './image.js';
import type { LoopOptions } from './options.js';

export const btrfsSnapshots: Snapshots<LoopOptions> = {
  atomic: true,

  async take(place, { id }, { content, signal }) {
    await mkdir(join(place.target, 'snapshots'), { recursive: true, mode: 0o700 });
    // It returns once its transaction is on disk.
    await runTool(BTRFS, ['subvolume', 'snapshot', '-r', content, subvolumeOf(place.target, id)], { signal });
  },

  async open(place, { id }, { view, signal }) {
    await mountImage(place, view, signal);
    return subvolumeOf(view, id);
  },

  async restore(place, { id }, { view, signal }) {
    await mountImage(place, view, signal);
    // No record has this ID, so whichever subvolume is left there is pruned.
    const spare = subvolumeOf(view, newId());
    await runTool(BTRFS, ['subvolume', 'snapshot', subvolumeOf(view, id), spare], { signal });
    await syscall('exchange', spare, join(view, 'data'));
    await syscall('syncFilesystem', view);
  },

  async prune(place, keptIds, { view, signal }) {
    await mountImage(place, view, signal);
    const ids = (await readdir(join(view, 'snapshots')).catch(ignoring('ENOENT'))) ?? [];
    const unknown = ids.filter((id) => isId(id) && !keptIds.includes(id));
    if (unknown.length === 0) return;
    await runTool(BTRFS, ['subvolume', 'delete', ...unknown.map((id) => subvolumeOf(view, id))], { signal });
  },
};

function subvolumeOf(top: string, id: string): string {
  return join(top, 'snapshots', id);
}
