/**
 * Grows a filesystem to the size in its record. A marker in the home says that this is still to do, and growing to the
 * same size twice is harmless, so a crash at any point only delays it.
 */
import { readFile, rm, stat, truncate } from 'node:fs/promises';
import { join } from 'node:path';
import { describeError, hasCode, ignoring, TsvolError } from '../../common/errors.js';
import { syscall } from '../../linux/addon.js';
import { hasCapability } from '../../linux/capabilities.js';
import { fsync, replaceFile } from '../../linux/durable.js';
import { lockIdleImage, withLoopDevice } from '../../linux/loop.js';
import { findTool, runTool, type Tool } from '../../linux/tools.js';
import type { Place, Sizing } from '../backend.js';
import { ext4Size } from './ext4-size.js';
import { BTRFS } from './filesystems.js';
import { allocateImage, damagedImage, imageOf, reserveAgain } from './image.js';
import type { LoopOptions } from './options.js';

const E2FSCK: Tool = { program: 'e2fsck', package: 'e2fsprogs' };
const RESIZE2FS: Tool = { program: 'resize2fs', package: 'e2fsprogs' };
const XFS_GROWFS: Tool = { program: 'xfs_growfs', package: 'xfsprogs' };

/** In the marker while ext4 is grown unmounted, after which it must not be mounted unchecked. */
const STARTED = 'started\n';
/** Starts the marker of an ext4 that would not grow, and is whole at its old size. The reason follows. */
const REFUSED = 'refused\n';
const DETACH_MS = 2000;

export const sizing: Sizing<LoopOptions> = {
  isSparse: ({ sparse }) => sparse,
  holdsSnapshots: ({ fs }) => fs === 'btrfs',

  async unreservedBytes(place) {
    const { blocks } = await stat(imageOf(place));
    return Math.max(0, place.options.size - blocks * 512);
  },

  async prepare(place) {
    await findTool(growCommand(place, '')[0]);
    await finishInterruptedGrowth(place);
    await allocateImage(imageOf(place), place.options);
    await fsync(imageOf(place));
    await markGrowthPending(place);
  },

  async grow(place, signal) {
    if (!(await sizing.isPending(place))) return;
    try {
      await withLoopDevice(imageOf(place), { signal }, async ({ fd, path }) => {
        await syscall('loopSetCapacity', fd, path);
        await runTool(...growCommand(place, path), { signal });
      });
    } catch (error) {
      // ext4 grows while mounted only with CAP_SYS_RESOURCE.
      if (place.options.fs === 'ext4' && hasCode(error, 'FAILED')) return;
      throw error;
    }
    await syscall('syncFilesystem', place.target);
    await finish(place);
  },

  async isPending(place) {
    const marker = await readMarker(place);
    return marker !== undefined && !marker.startsWith(REFUSED);
  },

  async refusal(place) {
    const marker = await readMarker(place);
    if (!marker?.startsWith(REFUSED)) return undefined;
    return { reason: marker.slice(REFUSED.length), bytes: await ext4Size(imageOf(place)) };
  },

  async abandon(place) {
    await truncate(imageOf(place), place.options.size);
    await finish(place);
  },
};

export async function markGrowthPending(place: Place<LoopOptions>): Promise<void> {
  await replaceFile(markerOf(place), '');
}

/** Says whether nothing is left to do. There is, while another namespace keeps the image attached. */
export async function growUnmounted(place: Place<LoopOptions>, waitMs = DETACH_MS): Promise<boolean> {
  if (place.options.fs !== 'ext4' || !(await sizing.isPending(place))) return true;
  const image = imageOf(place);
  const lock = await lockIdleImage(image, waitMs);
  if (!lock) return false;
  try {
    // Never killed, and each holds the image's lock, in case the daemon is. Status 1: errors were mended.
    const check = (): Promise<string> =>
      runTool(E2FSCK, ['-f', '-p', '-E', 'nodiscard', image], { inherit: [lock.fd], success: [0, 1] });
    try {
      await check();
      await replaceFile(markerOf(place), STARTED);
      await runTool(...growCommand(place, image), { inherit: [lock.fd] });
    } catch (error) {
      ignoring('FAILED')(error);
      if ((await readMarker(place)) === STARTED) {
        await check().catch((cause: unknown) => {
          throw damagedImage(place, `growing it went wrong (${describeError(cause)})`);
        });
      }
      await replaceFile(markerOf(place), REFUSED + describeError(error));
      return true;
    }
    await finish(place);
    return true;
  } finally {
    await lock.close();
  }
}

/** An ext4 that cannot be grown once it is mounted is grown now, unless another namespace still has it. */
export async function growBeforeMount(place: Place<LoopOptions>): Promise<void> {
  if (!(await sizing.isPending(place))) return;
  await finishInterruptedGrowth(place);
  if (!hasCapability('SYS_RESOURCE')) await growUnmounted(place, 0);
}

async function finishInterruptedGrowth(place: Place<LoopOptions>): Promise<void> {
  if ((await readMarker(place)) !== STARTED || (await growUnmounted(place))) return;
  throw new TsvolError('IN_USE', 'it is still being grown', { hint: 'try again in a moment' });
}

async function finish(place: Place<LoopOptions>): Promise<void> {
  // The tools zero new areas by punching holes.
  await reserveAgain(place);
  await fsync(imageOf(place));
  await rm(markerOf(place));
  await fsync(place.home);
}

function growCommand({ options: { fs, size }, target }: Place<LoopOptions>, device: string): [Tool, string[]] {
  if (fs === 'ext4') return [RESIZE2FS, [device, `${size / 1024}K`]];
  if (fs === 'xfs') return [XFS_GROWFS, ['-D', String(size / 4096), target]];
  return [BTRFS, ['filesystem', 'resize', String(size), target]];
}

function readMarker(place: Place<LoopOptions>): Promise<string | undefined> {
  return readFile(markerOf(place), 'utf8').catch(ignoring('ENOENT'));
}

function markerOf(place: Place<LoopOptions>): string {
  return join(place.home, 'grow-pending');
}
