/** Keeps the cache from filling the root's disk. */
import { readFile } from 'node:fs/promises';
import { ignoring } from '../../common/errors.js';
import { GiB, MiB } from '../../common/units.js';
import { floorOf, spaceOf } from '../../linux/space.js';
import { runTool, type Tool } from '../../linux/tools.js';

const PRLIMIT: Tool = { program: 'prlimit', package: 'util-linux' };
const USUAL_BOUND = 10 * GiB;
/** Leaves room for rclone's notes, its log and its configuration. */
const LARGEST_FILE_AT_FLOOR = MiB;

/** rclone drops files that it has uploaded to stay within these. Older versions know only the first. */
export async function cacheBounds(home: string): Promise<Record<string, string>> {
  const space = await spaceOf(home);
  const bound = Math.max(MiB, Math.min(USUAL_BOUND, (space.free - floorOf(space)) / 2));
  return {
    vfs_cache_max_size: `${Math.floor(bound)}B`,
    vfs_cache_min_free_space: `${Math.floor(2 * floorOf(space))}B`,
  };
}

/**
 * Nothing in rclone bounds what is yet to be uploaded. So at the floor the kernel is told to refuse its large writes,
 * which leaves it free to upload. Returns whether that is so now.
 */
export async function guardFloor(home: string, pid: number, signal: AbortSignal): Promise<boolean> {
  const space = await spaceOf(home);
  const isLow = space.free < floorOf(space);
  const limits = await readFile(`/proc/${pid}/limits`, 'utf8').catch(ignoring('ENOENT', 'ESRCH'));
  const [, soft, hard = ''] = /^Max file size +(\S+) +(\S+)/m.exec(limits ?? '') ?? [];
  if (soft !== undefined && isLow !== (Number(soft) === LARGEST_FILE_AT_FLOOR)) {
    await runTool(PRLIMIT, [`--pid=${pid}`, `--fsize=${isLow ? LARGEST_FILE_AT_FLOOR : hard}:`], { signal });
  }
  return isLow;
}
