/**
 * Gives an image reflinks on a root that has none. The file `wrapper` in the home is a sparse xfs that holds `image` and
 * `snapshots/ID`. It is mounted only for moments: the image's loop device keeps it alive, and it detaches after that.
 *
 * It is far larger than what it holds, so that writes go on with no daemon to grow it. What it uses is reserved on the
 * root's disk, and so is some headroom for the blocks that writes take while snapshots keep the old ones.
 */
import { mkdir, open, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { newId } from '../../common/id.js';
import { GiB, MiB } from '../../common/units.js';
import { syscall } from '../../linux/addon.js';
import { requireKernel } from '../../linux/kernel.js';
import { type LoopDevice, withLoopDevice } from '../../linux/loop.js';
import { withMountPoint } from '../../linux/mount-point.js';
import { mount, MS } from '../../linux/mount.js';
import { exists } from '../../linux/paths.js';
import { requireRoom, spaceOf } from '../../linux/space.js';
import { findTool, runTool } from '../../linux/tools.js';
import { runTree } from '../../linux/tree/run.js';
import type { Place } from '../place.js';
import { explainAllocation, NO_ROOM_HINT } from './allocate.js';
import { type Filesystem, FILESYSTEMS, makeFilesystem, XFS_GROWFS } from './filesystems.js';
import { type LoopOptions, wantsReflinks } from './options.js';

const LOG_BYTES = 64 * MiB;
/** What xfs sets aside for a write to a shared block. Its default would take 16 times a database's page. */
const UNIT_BYTES = 16_384;
/** ext4 holds no file of 16 TiB. */
const MOST_BYTES = 15 * 1024 * GiB;

const WRAPPER: Filesystem = {
  ...FILESYSTEMS.xfs,
  mkfsArguments: () => [
    ...FILESYSTEMS.xfs.mkfsArguments(),
    ...`-m reflink=1,rmapbt=0 -l size=${LOG_BYTES} -d cowextsize=${UNIT_BYTES / 4096}`.split(' '),
  ],
};

export function wrapperOf(place: Pick<Place, 'home'>): string {
  return join(place.home, 'wrapper');
}

export async function isWrapped(place: Place<LoopOptions>): Promise<boolean> {
  return wantsReflinks(place.options) && exists(wrapperOf(place));
}

export async function checkWrapperHost(): Promise<void> {
  requireKernel(WRAPPER.kernel, 'instant snapshots');
  await findTool(WRAPPER.mkfs);
}

export async function createWrapper(place: Place<LoopOptions>, signal: AbortSignal): Promise<void> {
  await requireRoomFor(place, 0);
  await lengthen(place);
  await makeFilesystem(WRAPPER, wrapperOf(place), 0, signal);
  await withWrapper(place, signal, (top) => mkdir(join(top, 'snapshots'), 0o700));
}

/** Makes it fit the size in `place`, for an image that has `presentBytes` so far. */
export async function growWrapper(place: Place<LoopOptions>, presentBytes: number, signal: AbortSignal): Promise<void> {
  await requireRoomFor(place, presentBytes);
  await lengthen(place);
  await withWrapper(place, signal, async (top, { fd, path }) => {
    await syscall('loopSetCapacity', fd, path);
    await runTool(XFS_GROWFS, ['-d', top], { signal });
  });
}

/** Runs `use` with the wrapper's top directory. */
export function withWrapper<T>(
  place: Place<LoopOptions>,
  signal: AbortSignal,
  use: (top: string, device: LoopDevice) => Promise<T>,
): Promise<T> {
  return withLoopDevice(wrapperOf(place), { signal }, (device) =>
    withMountPoint(join(place.views, newId()), async (top) => {
      const data = place.options.sparse ? 'nouuid,discard' : 'nouuid';
      await mount({ source: device.path, type: 'xfs', flags: MS.NOATIME, data }, top);
      return use(top, device);
    }),
  );
}

/**
 * Reserves the headroom, and returns how many bytes of that were not to be had.
 * `thorough` also reserves all that is in use, and gives the rest back to the root's disk.
 */
export async function reserveWrapper(
  place: Place<LoopOptions>,
  top: string,
  { thorough, signal }: { thorough: boolean; signal?: AbortSignal },
): Promise<number> {
  const options = { headroom: headroomOf(place.options), unit: UNIT_BYTES, thorough, sparse: place.options.sparse };
  const { answers } = await runTree({ name: 'reserve-wrapper', options, paths: [wrapperOf(place), top] }, { signal });
  return answers.get('lacking') ?? 0;
}

function headroomOf({ size }: LoopOptions): number {
  return Math.min(Math.max(Math.ceil(size / 16 / MiB) * MiB, 32 * MiB), GiB);
}

async function requireRoomFor(place: Place<LoopOptions>, presentBytes: number): Promise<void> {
  const { size, sparse } = place.options;
  const overhead = (bytes: number): number =>
    LOG_BYTES + (sparse ? 0 : bytes + headroomOf({ ...place.options, size: bytes }));
  await requireRoom(place.home, overhead(size) - (presentBytes > 0 ? overhead(presentBytes) : 0), NO_ROOM_HINT);
}

/** As large as the root's disk, within reason for tools that read a sparse file whole. */
async function lengthen(place: Place<LoopOptions>): Promise<void> {
  const { size } = place.options;
  const { used, free } = await spaceOf(place.home);
  const wanted = Math.max(Math.min(used + free, 32 * size, MOST_BYTES), 1.25 * size);
  const bytes = (Math.ceil(wanted / GiB) + 1) * GiB;
  const file = await open(wrapperOf(place), 'a', 0o600);
  try {
    if ((await stat(wrapperOf(place))).size < bytes) await file.truncate(bytes);
    await file.sync();
  } catch (cause) {
    throw explainAllocation(cause, bytes);
  } finally {
    await file.close();
  }
}
