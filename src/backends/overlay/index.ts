/** Copy-on-write over a directory that is never changed. */
import { lstat, mkdir, rename } from 'node:fs/promises';
import { ignoring, TsvolError } from '../../common/errors.js';
import { fsync } from '../../linux/durable.js';
import { readMountTable } from '../../linux/mount-table.js';
import { bindMount, mount, requireMountPrivilege, unmount } from '../../linux/mount.js';
import { overlayMount } from '../../linux/overlay.js';
import { exists } from '../../linux/paths.js';
import { describeProcess, readAllMounts } from '../../linux/processes.js';
import { containerLabel } from '../../linux/selinux.js';
import { type Backend, sourceTag, taggedFootprint } from '../backend.js';
import { boolean, hostPath } from '../option-kinds.js';
import { ownership, ownershipChanges } from '../ownership.js';
import type { Place } from '../place.js';
import { requireHostDirectory } from '../shared/host-directory.js';
import { baseOf, makeUpper, type OverlayOptions, partOf } from './parts.js';
import { overlaySnapshots } from './snapshots.js';

export const overlay: Backend<OverlayOptions> = {
  name: 'overlay',
  options: {
    table: { base: hostPath, volatile: boolean, ...ownership },
    chosenBy: ['base'],
    namedByType: true,
    required: ['volatile'],
    inherited: Object.keys(ownership),
    settle: (given) => ({ volatile: false, ...given }),
  },
  content: { setsOwner: true, resetsAtMount: ({ volatile }) => volatile },
  changes: ownershipChanges,
  storage: {
    deletes: 'the changes, never the base',
    verify: async (place) => lstat(await baseOf(place)),
    tree: (place) => partOf(place, '.'),
  },
  footprint: taggedFootprint,
  unmount: (place) => unmount(place.target),

  checkHost: () => Promise.resolve().then(requireMountPrivilege),

  async create(place, _signal, { filled }) {
    if ((place.options.base !== undefined) === filled) {
      throw new TsvolError('INVALID', 'an overlay lies on exactly one thing', {
        hint: filled
          ? 'drop base, since the copied content takes its place'
          : 'add base=/host/directory or from=VOLUME',
      });
    }
    if (place.options.base !== undefined) await requireHostDirectory('base', place.options.base, place.root);
    await mkdir(partOf(place, 'work'), { recursive: true, mode: 0o700 });
    await fsync(partOf(place, '.'));
  },

  async mount(place, signal) {
    const live = await findLiveMount(place);
    if (live !== undefined) return mount(bindMount(live), place.target);
    const layers = { lower: [await baseOf(place)], upper: partOf(place, 'upper'), work: partOf(place, 'work') };
    if (place.options.volatile) await rename(layers.upper, place.scratch()).catch(ignoring('ENOENT'));
    if (!(await exists(layers.upper))) await makeUpper(place, partOf(place, '.'), await baseOf(place), { signal });
    await mount(overlayMount(sourceTag(place), { ...layers, label: await containerLabel() }), place.target).catch(
      explainRefusal,
    );
  },

  snapshots: overlaySnapshots,
};

/** Two mounts of one upper directory corrupt it. One that outlived our own is reused if it is within reach. */
async function findLiveMount(place: Place<OverlayOptions>): Promise<string | undefined> {
  if (!(await exists(partOf(place, 'upper')))) return undefined;
  const isOurs = await taggedFootprint(place);
  const near = readMountTable().find((entry) => isOurs(entry) && entry.root === '/' && entry.options.includes('rw'));
  if (near) return near.target;
  const far = (await readAllMounts()).find(isOurs);
  if (!far) return undefined;
  const user = await describeProcess(far.pid);
  throw new TsvolError('IN_USE', `${user} still has an earlier mount of it, and a second would corrupt the changes`, {
    hint: 'stop the containers that use the volume, then start them again',
  });
}

function explainRefusal(cause: unknown): never {
  ignoring('EINVAL')(cause);
  throw new TsvolError('UNSUPPORTED', 'the kernel refused the overlay mount', {
    hint: "dmesg has its reason; most often tsvol's root is on overlayfs or NFS, or the base is two overlays deep",
    cause,
  });
}
