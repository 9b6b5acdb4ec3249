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
import { lockIdleImage } from '../../linux/loop.js';
import { findTool, runTool, type Tool } from '../../linux/tools.js';
import type { Sizing } from '../backend.js';
import type { Place } from '../place.js';
import { ext4Size } from './ext4-size.js';
import { BTRFS, XFS_GROWFS } from './filesystems.js';
import { briefly, damagedImage, reserve, reserveAgain, withImage, withImageDevice } from './image.js';
import { type LoopOptions, wantsReflinks } from './options.js';
import { growWrapper, isWrapped, reserveWrapper, withWrapper, wrapperOf } from './wrapper.js';

export const E2FSCK: Tool = { program: 'e2fsck', package: 'e2fsprogs' };
const RESIZE2FS: Tool = { program: 'resize2fs', package: 'e2fsprogs' };

/** In the marker while ext4 is grown unmounted, after which it must not be mounted unchecked. */
const STARTED = 'started\n';
/** Starts the marker of an ext4 that would not grow, and is whole at its old size. The reason follows. */
const REFUSED = 'refused\n';
const DETACH_MS = 2000;
/** A wrapper that has not been written to for this long has the headroom that it had. */
const IDLE_MS = 10_000;

export const sizing: Sizing<LoopOptions> = {
  isSparse: ({ sparse }) => sparse,
  divergesFromSnapshots: wantsReflinks,
  holdsSnapshots: ({ fs }) => fs === 'btrfs',

  async unreservedBytes(place) {
    const { blocks } = await ((await isWrapped(place))
      ? stat(wrapperOf(place))
      : withImage(place, briefly(), ({ path }) => stat(path)));
    return Math.max(0, place.options.size - blocks * 512);
  },

  async keepHeadroom(place, signal) {
    if (!(await isWrapped(place)) || (await stat(wrapperOf(place))).mtimeMs < Date.now() - IDLE_MS) return true;
    return (await withWrapper(place, signal, (top) => reserveWrapper(place, top, { thorough: false, signal }))) === 0;
  },

  async prepare(place) {
    await findTool(growCommand(place, '')[0]);
    await finishInterruptedGrowth(place);
    await withImage(place, briefly(), async (image) => {
      if (image.wrapper !== undefined) await growWrapper(place, (await stat(image.path)).size, briefly());
      await reserve(place, image);
      await fsync(image.path);
    });
    await markGrowthPending(place);
  },

  async grow(place, signal) {
    if (!(await sizing.isPending(place))) return;
    try {
      await withImageDevice(place, signal, async ({ fd, path }) => {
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
    return {
      reason: marker.slice(REFUSED.length),
      bytes: await withImage(place, briefly(), ({ path }) => ext4Size(path)),
    };
  },

  async abandon(place) {
    await withImage(place, briefly(), ({ path }) => truncate(path, place.options.size));
    await finish(place);
  },
};

export async function markGrowthPending(place: Place<LoopOptions>): Promise<void> {
  await replaceFile(markerOf(place), '');
}

/** Says whether nothing is left to do. There is, while another namespace keeps the image attached. */
export async function growUnmounted(place: Place<LoopOptions>, waitMs = DETACH_MS): Promise<boolean> {
  if (place.options.fs !== 'ext4' || !(await sizing.isPending(place))) return true;
  return withImage(place, briefly(), ({ path }) => growIdleExt4(place, path, waitMs));
}

async function growIdleExt4(place: Place<LoopOptions>, image: string, waitMs: number): Promise<boolean> {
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
  await withImage(place, briefly(), async (image) => {
    await reserveAgain(place, image);
    await fsync(image.path);
  });
  await rm(markerOf(place));
  await fsync(place.home);
}

export function growCommand({ options: { fs, size }, target }: Place<LoopOptions>, device: string): [Tool, string[]] {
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
