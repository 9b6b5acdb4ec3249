import { randomBytes } from 'node:crypto';

const POOL_BYTES = 16 * 1024;
let pool = Buffer.alloc(0);
let used = 0;

/** As `randomFillSync`, from bytes that are fetched in bulk. Fetching each packet's padding costs as much as its encryption. */
export function fillFromPool(target: Buffer, offset = 0, size = target.length - offset): Buffer {
  if (used + size > pool.length) [pool, used] = [randomBytes(Math.max(size, POOL_BYTES)), 0];
  pool.copy(target, offset, used, (used += size));
  return target;
}
