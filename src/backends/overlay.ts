/**
 * Copy-on-write over a directory that is never changed. `overlay/` in the home holds `upper` and `work`.
 * A volume that was cloned, imported or restored also has `base` there, which takes the place of the option.
 */
import { lstat, mkdir, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { ignoring, TsvolError } from '../common/errors.js';
import { syscall } from '../linux/addon.js';
import { below, type CopiedFile } from '../linux/copy-tree.js';
import { exchangeDurably, fsync, renameDurably } from '../linux/durable.js';
import { bindMount, mount, requireMountPrivilege, unmount } from '../linux/mount.js';
import { readMountTable } from '../linux/mount-table.js';
import { overlayMount } from '../linux/overlay.js';
import { exists } from '../linux/paths.js';
import { describeProcess, readAllMounts } from '../linux/processes.js';
import { type Backend, type Place, sourceTag, taggedFootprint } from './backend.js';
import { requireHostDirectory } from './host-directory.js';
import { boolean, hostPath, type Ownership, ownership } from './option-kinds.js';
import { resolveTree, shareTree } from './shared/layers.js';
import { treeOf, treeSnapshots } from './shared/tree-snapshots.js';

type OverlayOptions = Ownership & { base?: string; volatile: boolean };

export const overlay: Backend<OverlayOptions> = {
  name: 'overlay',
  chosenBy: ['base'],
  options: { base: hostPath, volatile: boolean, ...ownership },
  required: ['volatile'],
  deletes: 'the changes, never the base',
  setsOwner: true,
  settle: (given) => ({ volatile: false, ...given }),
  footprint: taggedFootprint,
  verify: async (place) => lstat(await baseOf(place)),
  ownTree: (place) => partOf(place, '.'),
  unmount: (place) => unmount(place.target),

  checkHost: () => Promise.resolve().then(requireMountPrivilege),

  async create(place) {
    if (place.options.base !== undefined) await requireHostDirectory('base', place.options.base, place.root);
    await mkdir(partOf(place, 'work'), { recursive: true, mode: 0o700 });
    await fsync(partOf(place, '.'));
  },

  async mount(place) {
    const live = await findLiveMount(place);
    if (live !== undefined) return mount(bindMount(live), place.target);
    const layers = { lower: [await baseOf(place)], upper: partOf(place, 'upper'), work: partOf(place, 'work') };
    if (place.options.volatile) await rename(layers.upper, place.scratch()).catch(ignoring('ENOENT'));
    if (!(await exists(layers.upper))) await makeUpper(place);
    await mount(overlayMount(sourceTag(place), layers), place.target).catch(explainRefusal);
  },

  snapshots: {
    ...treeSnapshots(findInLayers),
    contentTree: (place) => partOf(place, 'base'),
    async restore(place, snapshot) {
      const next = place.scratch();
      await mkdir(join(next, 'work'), { recursive: true, mode: 0o700 });
      await shareTree(place.root, treeOf(snapshot), join(next, 'base'));
      await fsync(next);
      await exchangeDurably(next, partOf(place, '.'));
    },
  },
};

function partOf(place: Pick<Place, 'home'>, part: 'upper' | 'work' | 'base' | '.'): string {
  return join(place.home, 'overlay', part);
}

async function baseOf(place: Place<OverlayOptions>): Promise<string> {
  const own = partOf(place, 'base');
  if (place.options.base === undefined || (await exists(own))) return resolveTree(place.root, own);
  return requireHostDirectory('base', place.options.base, place.root);
}

/** The merged root shows the upper's owner and mode, so it starts with the base's. */
async function makeUpper(place: Place<OverlayOptions>): Promise<void> {
  const draft = place.scratch();
  await mkdir(draft);
  await syscall('copyAttributes', await baseOf(place), draft);
  await fsync(draft);
  await renameDurably(draft, partOf(place, 'upper'));
}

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

/** A file of the merged view cannot be reflinked, but the same file in its layer can. */
async function findInLayers(place: Place<OverlayOptions>): Promise<(file: CopiedFile) => Promise<Buffer | undefined>> {
  const [upper, base] = [partOf(place, 'upper'), await baseOf(place)];
  return async ({ path, stats }) => {
    for (const layer of [upper, base]) {
      const real = await lstat(below(layer, path), { bigint: true }).catch(() => undefined);
      // A copied-up file shows the inode number of its original.
      const same = real?.ctimeNs === stats.ctimeNs && real.size === stats.size;
      if (same && (layer === upper || real.ino === stats.ino)) return below(layer, path);
    }
    return undefined;
  };
}

function explainRefusal(cause: unknown): never {
  ignoring('EINVAL')(cause);
  throw new TsvolError('UNSUPPORTED', 'the kernel refused the overlay mount', {
    hint: "keep tsvol's root on ext4, xfs or btrfs, not on overlayfs or NFS; dmesg has the kernel's reason",
    cause,
  });
}
