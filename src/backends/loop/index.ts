/** A filesystem in an image file. Containers get its `data` directory, so they see no lost+found and no snapshots. */
import { mkdir, stat, unlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { allEnded } from '../../common/all-ended.js';
import { ignoring, TsvolError } from '../../common/errors.js';
import { syscall } from '../../linux/addon.js';
import { fsync } from '../../linux/durable.js';
import { requireKernel } from '../../linux/kernel.js';
import { removeSpentDevices, requireLoopDevices } from '../../linux/loop.js';
import { NOWHERE } from '../../linux/mount-table.js';
import { requireMountPrivilege, unmount } from '../../linux/mount.js';
import { exists } from '../../linux/paths.js';
import { findTool, runTool } from '../../linux/tools.js';
import { canReflink } from '../../linux/tree/image.js';
import type { Backend } from '../backend.js';
import { ownershipChanges } from '../ownership.js';
import type { Place } from '../place.js';
import { allocateImage } from './allocate.js';
import { BTRFS, FILESYSTEMS, makeFilesystem } from './filesystems.js';
import { thawIfLeftFrozen } from './frozen-copy.js';
import {
  briefly,
  damagedImage,
  findImageDevice,
  mountImage,
  reserve,
  reserveAgain,
  withImage,
  withImageDevice,
} from './image.js';
import { type LoopOptions, loopOptions, settleLoopOptions, wantsReflinks } from './options.js';
import { pooledAbilities } from './pool/index.js';
import { growBeforeMount, growUnmounted, sizing } from './sizing.js';
import { loopSnapshots } from './snapshots.js';
import { checkWrapperHost, createWrapper } from './wrapper.js';

export const loop: Backend<LoopOptions> = {
  name: 'loop',
  options: {
    table: loopOptions,
    chosenBy: ['size', 'fs', 'sparse', 'instant_snapshots', 'pool'],
    namedByType: true,
    required: ['size', 'fs', 'sparse'],
    inherited: Object.keys(loopOptions),
    variants: [{ fs: 'ext4' }, { fs: 'xfs' }, { fs: 'btrfs' }],
    settle: settleLoopOptions,
    scheduleDefaults: ({ fs, pool }) => (fs === 'btrfs' || pool !== undefined ? {} : { instant_snapshots: true }),
    formatFor: (options) => ((options.instant_snapshots ?? options.pool) === undefined ? 1 : 2),
  },
  refine: (options) => (options.pool === undefined ? loop : pooledLoop),
  content: { setsOwner: true, subdirectory: 'data' },
  changes: ownershipChanges,
  storage: { deletes: 'the image', verify },
  supervision: { recover, tidyHost: removeSpentDevices },
  sizing,
  snapshots: loopSnapshots,

  async checkHost(options) {
    const { fs } = options;
    requireMountPrivilege();
    requireKernel(FILESYSTEMS[fs].kernel, `loop volumes with ${fs}`);
    await Promise.all([findTool(FILESYSTEMS[fs].mkfs), requireLoopDevices()]);
    if (wantsReflinks(options)) await checkWrapperHost();
  },

  async create(place, signal) {
    if (wantsReflinks(place.options) && !(await rootHasReflinks(place))) await createWrapper(place, signal);
    await withImage(place, signal, async (image) => {
      await allEnded([allocateImage(image.path, place.options), writeFile(newMarkerOf(place), '')]);
      await makeFilesystem(FILESYSTEMS[place.options.fs], image.path, place.options.size, signal);
      // mkfs zeroes some ranges by punching holes.
      await reserve(place, image);
      await fsync(image.path);
      if (image.wrapper !== undefined) await syscall('syncFilesystem', image.wrapper);
    });
  },

  async mount(place, signal) {
    await growBeforeMount(place);
    await mountImage(place, place.target, signal);
    try {
      await ensureDataDirectory(place, signal);
      await withImage(place, signal, (image) => reserveAgain(place, image));
      await sizing.grow(place, signal).catch(ignoring('FAILED', 'UNSUPPORTED'));
    } catch (error) {
      await unmount(place.target);
      throw error;
    }
  },

  async unmount(place) {
    await unmount(place.target);
    await growUnmounted(place);
  },

  async footprint(place) {
    const device = await findImageDevice(place).catch(ignoring('ENOENT'));
    return device === undefined ? NOWHERE : (entry) => entry.source === device;
  },
};

/** It gets only options that have `pool`. */
const pooledLoop = { ...loop, ...pooledAbilities } as unknown as Backend<LoopOptions>;

async function recover(place: Place<LoopOptions>): Promise<void> {
  await thawIfLeftFrozen(place);
  // An earlier version may have attached it with settings that are not safe.
  await withImageDevice(place, briefly(), (_, image) => reserveAgain(place, image));
}

async function verify(place: Place<LoopOptions>): Promise<void> {
  const image = await withImage(place, briefly(), ({ path }) => stat(path)).catch(ignoring('ENOENT'));
  if (!image) throw damagedImage(place, 'its image is missing');
  if (image.size < place.options.size) throw damagedImage(place, 'its image is shorter than its size');
  const refusal = await sizing.refusal(place);
  if (!refusal) return;
  throw new TsvolError('FAILED', `it would not grow (${refusal.reason})`, { hint: 'resize it again, to less' });
}

async function rootHasReflinks(place: Place<LoopOptions>): Promise<boolean> {
  const trial = place.scratch();
  await mkdir(trial);
  return canReflink(trial);
}

/** Present until the first mount, which spares Create a mount of its own. */
function newMarkerOf(place: Place<LoopOptions>): string {
  return join(place.home, 'never-mounted');
}

async function ensureDataDirectory(place: Place<LoopOptions>, signal: AbortSignal): Promise<void> {
  const data = join(place.target, 'data');
  const [present, isNew] = await Promise.all([exists(data), exists(newMarkerOf(place))]);
  if (!present && !isNew) throw damagedImage(place, 'its filesystem has lost its "data" directory');
  if (!isNew) return;
  if (!present && place.options.fs === 'btrfs') await runTool(BTRFS, ['subvolume', 'create', data], { signal });
  else if (!present) await mkdir(data, 0o755);
  await fsync(place.target);
  await unlink(newMarkerOf(place));
}
