/** Snapshots of btrfs: read-only subvolumes at `snapshots/ID` inside the image, beside the `data` subvolume. */
import { mkdir, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { ignoring } from '../../common/errors.js';
import { isId, newId } from '../../common/id.js';
import { syscall } from '../../linux/addon.js';
import { runTool } from '../../linux/tools.js';
import { snapshotSubvolume } from '../../linux/tree/copy.js';
import { removeTrees } from '../../linux/tree/remove.js';
import type { Place } from '../place.js';
import type { Snapshots } from '../snapshots.js';
import { BTRFS } from './filesystems.js';
import type { LoopOptions } from './options.js';

type MountWhole = (place: Place<LoopOptions>, target: string, signal: AbortSignal) => Promise<void>;

export const btrfsSnapshotsBy = (mountWhole: MountWhole): Snapshots<LoopOptions> => ({
  atomic: true,

  async take(place, { id }, { content, ...work }) {
    await mkdir(join(place.target, 'snapshots'), { recursive: true, mode: 0o700 });
    const inner = await snapshotSubvolume(content, subvolumeOf(place.target, id), { ...work, readOnly: true });
    return { hasParts: inner > 0 };
  },

  async open(place, { id }, { view, signal }) {
    await mountWhole(place, view, signal);
    return subvolumeOf(view, id);
  },

  async restore(place, { id }, { view, ...work }) {
    await mountWhole(place, view, work.signal);
    // No record has this ID, so whichever subvolume is left there is pruned.
    const spare = subvolumeOf(view, newId());
    await snapshotSubvolume(subvolumeOf(view, id), spare, { ...work, search: true });
    await syscall('exchange', spare, join(view, 'data'));
    await syscall('syncFilesystem', view);
  },

  async prune(place, keptIds, { view, signal }) {
    await mountWhole(place, view, signal);
    const ids = (await readdir(join(view, 'snapshots')).catch(ignoring('ENOENT'))) ?? [];
    const unknown = ids.filter((id) => isId(id) && !keptIds.includes(id));
    if (unknown.length === 0) return;
    const subvolumes = unknown.map((id) => subvolumeOf(view, id));
    await runTool(BTRFS, ['subvolume', 'delete', ...subvolumes], { signal }).catch((error: unknown) => {
      ignoring('FAILED')(error);
      // That is instant, but refuses a subvolume that has others inside, or an immutable one.
      return removeTrees(...subvolumes);
    });
  },
});

function subvolumeOf(top: string, id: string): string {
  return join(top, 'snapshots', id);
}
