import { constants, open } from 'node:fs/promises';
import { join } from 'node:path';
import { describeError, hasCode, ignoring, TsvolError } from '../../common/errors.js';
import { formatSize } from '../../common/units.js';
import { syscall } from '../../linux/addon.js';
import { asHostPath } from '../../linux/host.js';
import { type LoopDevice, refuseDiscards, withLoopDevice } from '../../linux/loop.js';
import { mount } from '../../linux/mount.js';
import { requireRoom } from '../../linux/space.js';
import type { Place } from '../backend.js';
import { FILESYSTEMS } from './filesystems.js';
import type { LoopOptions } from './options.js';

/** "Structure needs cleaning", for which Node has no name. */
const EUCLEAN = 'E117';

export function imageOf(place: Pick<Place, 'home'>): string {
  return join(place.home, 'image');
}

/**
 * Makes an image, or lengthens one, to `size`. Unless it is sparse, every hole in it is reserved.
 * It never shortens one, and if the room is lacking it leaves the length as it was.
 */
export async function allocateImage(image: string, { size, sparse }: LoopOptions): Promise<void> {
  const file = await open(image, constants.O_RDWR | constants.O_CREAT, 0o600);
  try {
    const before = await file.stat();
    if (before.size === 0) await syscall('setNoCow', file.fd, image);
    const unreserved = size - before.blocks * 512;
    if (sparse) {
      if (size > before.size) await file.truncate(size);
    } else if (unreserved > 0) {
      await requireRoom(image, unreserved, 'free some space, give a smaller size, or set sparse=true');
      await syscall('fallocate', file.fd, image, size).catch(async (error: unknown) => {
        await file.truncate(before.size);
        throw error;
      });
    }
  } catch (cause) {
    throw explain(cause, size);
  } finally {
    await file.close();
  }
}

/** Mounts the whole filesystem. Mounting it again gives the same live one, in whichever namespace. */
export async function mountImage(place: Place<LoopOptions>, target: string, signal: AbortSignal): Promise<void> {
  const { fs } = place.options;
  await withImageDevice(place, signal, ({ path }) =>
    mount({ source: path, type: fs, data: FILESYSTEMS[fs].mountData }, target),
  ).catch((cause: unknown) => {
    ignoring('ENOENT', 'EINVAL', 'EBADMSG', EUCLEAN)(cause);
    // The kernel says EINVAL for a feature that it lacks, too.
    const or = hasCode(cause, 'EINVAL') ? '; dmesg says whether it is damaged, or too new for this kernel' : '';
    throw damagedImage(place, `its image cannot be mounted (${describeError(cause)})${or}`);
  });
}

/** Runs `use` with the image's loop device, which gives none of a reserved image's space back. */
export function withImageDevice<T>(
  place: Place<LoopOptions>,
  signal: AbortSignal,
  use: (device: LoopDevice) => Promise<T>,
): Promise<T> {
  return withLoopDevice(imageOf(place), { signal }, async (device) => {
    if (!place.options.sparse) await refuseDiscards(device);
    return use(device);
  });
}

/** Takes back any space that the image has lost. A disk too full for that is no reason to keep the data away. */
export async function reserveAgain(place: Place<LoopOptions>): Promise<void> {
  await allocateImage(imageOf(place), place.options).catch(ignoring('NO_SPACE', 'ENOSPC', 'EROFS'));
}

export function damagedImage(place: Place<LoopOptions>, cause: string): TsvolError {
  const hint = `clone a snapshot, or copy ${asHostPath(imageOf(place))} and repair it with the ${place.options.fs} tools`;
  return new TsvolError('DAMAGED', cause, { hint });
}

function explain(cause: unknown, size: number): unknown {
  if (hasCode(cause, 'EFBIG')) {
    const message = `the root's filesystem cannot hold a file of ${formatSize(size)}`;
    return new TsvolError('INVALID', message, { hint: 'give a smaller size', cause });
  }
  if (hasCode(cause, 'ENOTSUP', 'EOPNOTSUPP')) {
    const message = "the root's filesystem cannot reserve space";
    return new TsvolError('UNSUPPORTED', message, { hint: 'set sparse=true', cause });
  }
  return cause;
}
