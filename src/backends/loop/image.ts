import { join } from 'node:path';
import { describeError, hasCode, ignoring, TsvolError } from '../../common/errors.js';
import { asHostPath } from '../../linux/host.js';
import { findLoopDevice, type LoopDevice, refuseDiscards, withLoopDevice } from '../../linux/loop.js';
import { mount } from '../../linux/mount.js';
import { NoRoomError } from '../../linux/space.js';
import type { Place } from '../place.js';
import { allocateImage, NO_ROOM_HINT } from './allocate.js';
import { FILESYSTEMS } from './filesystems.js';
import type { LoopOptions } from './options.js';
import { isWrapped, reserveWrapper, withWrapper, wrapperOf } from './wrapper.js';

/** "Structure needs cleaning", for which Node has no name. */
const EUCLEAN = 'E117';

export interface Image {
  path: string;
  /** The top of the wrapper, if the image is in one. */
  wrapper?: string;
}

/** Runs `use` with the volume's image, wherever that lies. Its path holds only until then. */
export async function withImage<T>(
  place: Place<LoopOptions>,
  signal: AbortSignal,
  use: (image: Image) => Promise<T>,
): Promise<T> {
  if (!(await isWrapped(place))) return use({ path: join(place.home, 'image') });
  let isMounted = false;
  return withWrapper(place, signal, (wrapper) => {
    isMounted = true;
    return use({ path: join(wrapper, 'image'), wrapper });
  }).catch((cause: unknown) => (isMounted ? Promise.reject(cause as Error) : explainMount(place, cause)));
}

/** Lengthens the image to its size and reserves that, or throws. */
export async function reserve(place: Place<LoopOptions>, { path, wrapper }: Image): Promise<void> {
  await allocateImage(path, place.options);
  const lacking = wrapper === undefined ? 0 : await reserveWrapper(place, wrapper, { thorough: true });
  if (lacking > 0) throw new NoRoomError(lacking, 0, NO_ROOM_HINT);
}

/** Takes back any space that the image has lost. A disk too full for that is no reason to keep the data away. */
export async function reserveAgain(place: Place<LoopOptions>, image: Image): Promise<void> {
  await reserve(place, image).catch(ignoring('NO_SPACE', 'ENOSPC', 'EROFS'));
}

/** Mounts the whole filesystem. Mounting it again gives the same live one, in whichever namespace. */
export async function mountImage(place: Place<LoopOptions>, target: string, signal: AbortSignal): Promise<void> {
  const { fs } = place.options;
  await withImageDevice(place, signal, ({ path }) =>
    mount({ source: path, type: fs, data: FILESYSTEMS[fs].mountData }, target),
  ).catch((cause: unknown) => explainMount(place, cause));
}

/** Runs `use` with the image's loop device, which gives none of a reserved image's space back. */
export function withImageDevice<T>(
  place: Place<LoopOptions>,
  signal: AbortSignal,
  use: (device: LoopDevice, image: Image) => Promise<T>,
): Promise<T> {
  return withImage(place, signal, (image) =>
    withLoopDevice(image.path, { signal }, async (device) => {
      if (!place.options.sparse) await refuseDiscards(device);
      return use(device, image);
    }),
  );
}

/** The loop device that the image has now, if any. */
export async function findImageDevice(place: Place<LoopOptions>): Promise<string | undefined> {
  if ((await isWrapped(place)) && (await findLoopDevice(wrapperOf(place))) === undefined) return undefined;
  return withImage(place, briefly(), ({ path }) => findLoopDevice(path));
}

/** For a step whose caller has no signal to give. */
export function briefly(): AbortSignal {
  return AbortSignal.timeout(10_000);
}

export function damagedImage(place: Place<LoopOptions>, cause: string): TsvolError {
  const hint = `clone a snapshot, or copy the image in ${asHostPath(place.home)} and repair it with the ${place.options.fs} tools`;
  return new TsvolError('DAMAGED', cause, { hint });
}

export function explainMount(place: Place<LoopOptions>, cause: unknown): never {
  ignoring('ENOENT', 'EINVAL', 'EBADMSG', EUCLEAN)(cause);
  // The kernel says EINVAL for a feature that it lacks, too.
  const or = hasCode(cause, 'EINVAL') ? '; dmesg says whether it is damaged, or too new for this kernel' : '';
  throw damagedImage(place, `its image cannot be mounted (${describeError(cause)})${or}`);
}
