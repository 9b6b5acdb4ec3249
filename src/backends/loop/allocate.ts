import { constants } from 'node:fs';
import { open } from 'node:fs/promises';
import { hasCode, TsvolError } from '../../common/errors.js';
import { formatSize } from '../../common/units.js';
import { syscall } from '../../linux/addon.js';
import { requireRoom } from '../../linux/space.js';
import type { LoopOptions } from './options.js';

export const NO_ROOM_HINT = 'free some space, give a smaller size, or set sparse=true';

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
      await requireRoom(image, unreserved, NO_ROOM_HINT);
      await syscall('fallocate', file.fd, image, size).catch(async (error: unknown) => {
        await file.truncate(before.size);
        throw error;
      });
    }
  } catch (cause) {
    throw explainAllocation(cause, size);
  } finally {
    await file.close();
  }
}

export function explainAllocation(cause: unknown, size: number): unknown {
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
