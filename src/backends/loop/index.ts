/** A filesystem in an image file. Containers get its `data` directory, so they see no lost+found and no snapshots. */
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describeError, ignoring, TsvolError } from '../../common/errors.js';
import { fsync } from '../../linux/durable.js';
import { asHostPath } from '../../linux/host.js';
import { findLoopDevice, requireLoopDevices, withLoopDevice } from '../../linux/loop.js';
import { mount, requireMountPrivilege, unmount } from '../../linux/mount.js';
import { exists } from '../../linux/paths.js';
import { findTool, runTool } from '../../linux/tools.js';
import type { Backend, Place } from '../backend.js';
import { BTRFS, FILESYSTEMS } from './filesystems.js';
import { allocateImage, imageOf } from './image.js';
import { type LoopOptions, loopOptions, settleLoopOptions } from './options.js';

/** "Structure needs cleaning", for which Node has no name. */
const EUCLEAN = 'E117';

export const loop: Backend<LoopOptions> = {
  name: 'loop',
  chosenBy: ['size', 'fs', 'sparse'],
  options: loopOptions,
  required: ['size', 'fs', 'sparse'],
  deletes: 'the image',
  setsOwner: true,
  subdirectory: 'data',
  settle: settleLoopOptions,

  async checkHost({ fs }) {
    requireMountPrivilege();
    await Promise.all([findTool(FILESYSTEMS[fs].mkfs), requireLoopDevices()]);
  },

  async create(place, signal) {
    const image = imageOf(place);
    const { mkfs, mkfsArguments } = FILESYSTEMS[place.options.fs];
    await Promise.all([allocateImage(image, place.options), writeFile(newMarkerOf(place), '')]);
    await runTool(mkfs, [...mkfsArguments, image], { signal });
    // mkfs zeroes some ranges by punching holes.
    await allocateImage(image, place.options);
    await fsync(image);
  },

  async mount(place, signal) {
    const image = imageOf(place);
    const { fs } = place.options;
    await withLoopDevice(image, { signal }, ({ path }) =>
      mount({ source: path, type: fs, data: FILESYSTEMS[fs].mountData }, place.target),
    ).catch((cause: unknown) => {
      ignoring('ENOENT', 'EINVAL', EUCLEAN, 'EBADMSG')(cause);
      throw damaged(place, `its image cannot be mounted (${describeError(cause)})`);
    });
    try {
      await ensureDataDirectory(place, signal);
      // fstrim on the host gives reserved space back. A disk too full to take it again is no reason to keep data away.
      await allocateImage(image, place.options).catch(ignoring('NO_SPACE', 'ENOSPC', 'EROFS'));
    } catch (error) {
      await unmount(place.target);
      throw error;
    }
  },

  unmount: (place) => unmount(place.target),

  async footprint(place) {
    const device = await findLoopDevice(imageOf(place)).catch(ignoring('ENOENT'));
    return (entry) => entry.source === device;
  },
};

/** Present until the first mount, which spares Create a mount of its own. */
function newMarkerOf(place: Place<LoopOptions>): string {
  return join(place.home, 'never-mounted');
}

async function ensureDataDirectory(place: Place<LoopOptions>, signal: AbortSignal): Promise<void> {
  const data = join(place.target, 'data');
  const [present, isNew] = await Promise.all([exists(data), exists(newMarkerOf(place))]);
  if (!present && !isNew) throw damaged(place, 'its filesystem has lost its "data" directory');
  if (!isNew) return;
  if (!present && place.options.fs === 'btrfs') await runTool(BTRFS, ['subvolume', 'create', data], { signal });
  else if (!present) await mkdir(data, 0o755);
  await fsync(place.target);
  await rm(newMarkerOf(place));
}

function damaged(place: Place<LoopOptions>, cause: string): TsvolError {
  const hint = `restore a snapshot, or copy ${asHostPath(imageOf(place))} and repair it with the ${place.options.fs} tools`;
  return new TsvolError('DAMAGED', cause, { hint });
}
