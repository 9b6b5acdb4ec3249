import { statfs } from 'node:fs/promises';
import { TsvolError } from '../common/errors.js';
import { formatSize } from '../common/units.js';
import { runTool, type Tool } from './tools.js';

const DU: Tool = { program: 'du', package: 'coreutils' };

/** In bytes. `free` leaves out what the filesystem keeps for root. */
export interface Space {
  used: number;
  free: number;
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
  const { bsize, blocks, bfree, bavail } = await statfs(path);
  return { used: (blocks - bfree) * bsize, free: bavail * bsize };
}

export async function requireRoom(path: string, bytes: number, hint: string): Promise<void> {
  const { free } = await spaceOf(path);
  if (bytes > free) throw new NoRoomError(bytes, free, hint);
}

/** The bytes on disk under each of these directories. One that is gone is left out. */
export async function measureTrees(paths: string[], signal?: AbortSignal): Promise<Map<string, number>> {
  const sizes = new Map<string, number>();
  for (let start = 0; start < paths.length; start += 500) {
    const args = ['--summarize', '--one-file-system', '--block-size=1', '--null', '--'];
    // Status 1: a file went away while it was counted.
    const output = await runTool(DU, [...args, ...paths.slice(start, start + 500)], { signal, success: [0, 1] });
    for (const [, bytes, path = ''] of output.matchAll(/(\d+)\t([^\0]*)\0/g)) sizes.set(path, Number(bytes));
  }
  return sizes;
}
