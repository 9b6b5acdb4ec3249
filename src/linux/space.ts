import { statfs } from 'node:fs/promises';
import { TsvolError } from '../common/errors.js';
import { formatSize, GiB } from '../common/units.js';

/** In bytes. `free` leaves out what the filesystem keeps for root. */
export interface Space {
  used: number;
  free: number;
  /** Absent where there is no fixed number of them, as on btrfs. */
  inodes?: { used: number; free: number };
}

/** A refusal for want of space that says how much, so that a caller can tell whether making room would help. */
export class NoRoomError extends TsvolError {
  readonly missingBytes: number;

  constructor(needed: number, free: number, hint: string) {
    super('NO_SPACE', `${formatSize(needed)} is needed and the disk has ${formatSize(free)} free`, { hint });
    this.missingBytes = needed - free;
  }
}

export async function spaceOf(path: string): Promise<Space> {
  const { bsize, blocks, bfree, bavail, files, ffree } = await statfs(path);
  const inodes = files > 0 ? { used: files - ffree, free: ffree } : undefined;
  return { used: (blocks - bfree) * bsize, free: bavail * bsize, inodes };
}

/** What tsvol's own writes leave free, for the sake of the other volumes. */
export function floorOf({ used, free }: Space): number {
  return Math.min((used + free) / 25, GiB);
}

export async function requireRoom(path: string, bytes: number, hint: string): Promise<void> {
  const { free } = await spaceOf(path);
  if (bytes > free) throw new NoRoomError(bytes, free, hint);
}
