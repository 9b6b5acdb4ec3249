/**
 * Grows a pool volume to the size in its record, on whichever host has it next. The note `grown` says how far that has
 * come. Every tool works on the loop device, since by its path the image is not fenced.
 */
import { constants } from 'node:fs';
import { dirname, join } from 'node:path';
import { describeError, hasCode, ignoring, TsvolError } from '../../../common/errors.js';
import { formatSize } from '../../../common/units.js';
import { syscall } from '../../../linux/addon.js';
import { hasCapability } from '../../../linux/capabilities.js';
import { fsync } from '../../../linux/durable.js';
import { readNote, withOpenFile, writeNote } from '../../../linux/shared-files.js';
import { findTool, runTool } from '../../../linux/tools.js';
import type { Sizing } from '../../backend.js';
import type { Place } from '../../place.js';
import { ext4Size } from '../ext4-size.js';
import { damagedImage } from '../image.js';
import type { LoopOptions, PoolOptions } from '../options.js';
import { E2FSCK, growCommand } from '../sizing.js';
import { type Attachment, isClaimed, requireAlive, withAttachment } from './attachment.js';
import { requirePoolRoom } from './directory.js';
import { currentHold } from './hold.js';
import type { LockedImage } from './lock.js';
import { requireWhole } from './mount.js';

type Pooled = Place<PoolOptions>;

const POOL_ROOM_HINT = 'free some space in the pool, give a smaller size, or set sparse=true';

export const pooledSizing: Sizing<PoolOptions> = {
  isSparse: () => false,
  divergesFromSnapshots: () => false,
  holdsSnapshots: ({ fs }) => fs === 'btrfs',
  unreservedBytes: () => Promise.resolve(0),
  keepHeadroom: () => Promise.resolve(true),

  prepare: (place) =>
    withAttachment(place, async (attachment) => {
      await findTool(growCommand(place, '')[0]);
      await lengthenIfSafe(place, attachment);
    }),

  grow: (place, signal) =>
    withAttachment(place, async (attachment, fd) => {
      if (!(await isPending(place, attachment)) || !(await widenDevice(place, attachment, fd))) return;
      try {
        await runTool(...growCommand(place, attachment.device), { signal });
      } catch (error) {
        // ext4 grows while mounted only with CAP_SYS_RESOURCE.
        if (place.options.fs === 'ext4' && hasCode(error, 'FAILED')) return;
        throw error;
      }
      await syscall('syncFilesystem', place.target);
      await finish(place, attachment);
    }),

  isPending: (place) => withAttachment(place, (attachment) => isPending(place, attachment)),

  refusal: (place) =>
    withAttachment(place, async ({ image }) => {
      const { bytes, refusal } = await readGrown(dirname(image));
      return refusal === undefined ? undefined : { reason: refusal, bytes };
    }),

  abandon: (place) => withAttachment(place, ({ image }) => noteGrown(dirname(image), { bytes: place.options.size })),
};

interface Grown {
  bytes: number;
  /** It is being grown unmounted, and must not be mounted unchecked. */
  started?: boolean;
  /** Why an ext4 would not grow. It is whole at its old size. */
  refusal?: string;
}

export async function noteGrown(home: string, grown: Grown): Promise<void> {
  await writeNote(join(home, 'grown'), grown);
  await fsync(home);
}

/** An ext4 that cannot be grown once it is mounted is grown now, unless another namespace has it mounted. */
export function growExt4BeforeMount(place: Pooled): Promise<void> {
  return withAttachment(place, async (attachment, fd) => {
    const { device, image } = attachment;
    if (place.options.fs !== 'ext4' || !(await isPending(place, attachment))) return;
    const before = await readGrown(dirname(image));
    if ((hasCapability('SYS_RESOURCE') && !before.started) || (await isClaimed(attachment))) return;
    await requireWhole(place, attachment);
    const isWide = await widenDevice(place, attachment, fd).catch(ignoring('NO_SPACE'));
    if (!isWide && !before.started) return;
    // Never killed, and each keeps the device, in case the daemon is. Status 1: errors were mended.
    const check = (): Promise<string> =>
      runTool(E2FSCK, ['-f', '-p', '-E', 'nodiscard', device], { inherit: [fd], success: [0, 1] });
    let { started } = before;
    try {
      await check();
      await noteGrown(dirname(image), { bytes: before.bytes, started: (started = true) });
      await runTool(...growCommand(place, device), { inherit: [fd] });
    } catch (error) {
      ignoring('FAILED')(error);
      await requireAlive(attachment);
      if (started) {
        await check().catch((cause: unknown) => {
          throw damagedImage({ ...place, home: dirname(image) }, `growing it went wrong (${describeError(cause)})`);
        });
      }
      return noteGrown(dirname(image), { bytes: await ext4Size(device), refusal: describeError(error).slice(0, 300) });
    }
    await finish(place, attachment);
  });
}

/** Never shortens it. Its space is reserved where the filesystem can do that, which CephFS and NFS before 4.2 cannot. */
export async function lengthenImage({ image, fd }: LockedImage, { size, sparse }: LoopOptions): Promise<void> {
  try {
    const [before] = await syscall('lengthen', fd, image, 0);
    if (!sparse) {
      if (size > before) await requirePoolRoom(image, size - before, POOL_ROOM_HINT);
      await syscall('fallocate', fd, image, size).catch(ignoring('ENOTSUP', 'EOPNOTSUPP'));
    }
    await syscall('lengthen', fd, image, size);
  } catch (cause) {
    ignoring('EFBIG', 'ENOSPC', 'EDQUOT')(cause);
    const message = `the pool cannot hold a file of ${formatSize(size)} (${describeError(cause)})`;
    throw new TsvolError('NO_SPACE', message, { hint: POOL_ROOM_HINT, cause });
  }
}

/**
 * Returns whether the image has its size now. Setting a length by path could land late, after another host has grown the
 * image further, and cut it. So where paths are not fenced, that waits for the next call that has the locked descriptor.
 */
export async function lengthenIfSafe(place: Pooled, attachment: Attachment): Promise<boolean> {
  const [{ image }, held] = [attachment, currentHold(place)];
  if (held?.fd !== undefined) await lengthenImage({ pool: held.pool, image, fd: held.fd }, place.options);
  else if (held?.pool.coversPaths) {
    await withOpenFile(image, constants.O_RDWR, async (fd) => {
      await requireAlive(attachment);
      await lengthenImage({ pool: held.pool, image, fd }, place.options);
    });
  } else return false;
  return true;
}

async function widenDevice(place: Pooled, attachment: Attachment, fd: number): Promise<boolean> {
  if (!(await lengthenIfSafe(place, attachment))) return false;
  await syscall('loopSetCapacity', fd, attachment.device);
  return true;
}

async function finish(place: Pooled, attachment: Attachment): Promise<void> {
  // The tools zero new areas by punching holes.
  await lengthenIfSafe(place, attachment).catch(ignoring('NO_SPACE'));
  await requireAlive(attachment);
  await noteGrown(dirname(attachment.image), { bytes: place.options.size });
}

async function isPending(place: Pooled, { image }: Attachment): Promise<boolean> {
  const { bytes, refusal } = await readGrown(dirname(image));
  return bytes < place.options.size && refusal === undefined;
}

async function readGrown(home: string): Promise<Grown> {
  const { bytes, started, refusal } = await readNote(join(home, 'grown'));
  return {
    bytes: typeof bytes === 'number' ? bytes : 0,
    started: started === true,
    refusal: typeof refusal === 'string' ? refusal : undefined,
  };
}
