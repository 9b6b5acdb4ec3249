/** Starts and ends a volume's rclone. Every function here runs under the volume's lock. */
import { stat } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { untilAborted } from '../../common/deadline.js';
import { ignoring } from '../../common/errors.js';
import { renameDurably } from '../../linux/durable.js';
import { mountAt, type MountMatcher } from '../../linux/mount-table.js';
import { readAllMounts } from '../../linux/processes.js';
import { sourceTag } from '../backend.js';
import type { Place } from '../place.js';
import { cacheIn, dropSettled, findRenaming, listOwed, renameRemote, repairCache } from './cache.js';
import { cacheBounds } from './disk-room.js';
import { explain } from './failures.js';
import type { Launch } from './launch.js';
import type { RcloneOptions } from './options.js';
import { POLL_MS, RcloneProcess } from './process.js';

/** Given as variables, which a version that lacks one ignores. */
const DEFAULTS = { vfs_write_back: '1s', vfs_cache_poll_interval: '10s', vfs_links: 'true', umask: '022' };

/**
 * The remote must have just answered. If rclone cannot ask it about a file that was changed in part, it takes the file
 * to be new, and uploads zeros for the rest.
 */
export async function startServing(place: Place<RcloneOptions>, launch: Launch): Promise<void> {
  const rclone = new RcloneProcess(place);
  const wanted = Object.entries({ ...DEFAULTS, ...(await cacheBounds(place.home)) });
  const defaults = wanted
    .filter(([key]) => place.options[key] === undefined)
    .map(([key, value]) => [`RCLONE_${key.toUpperCase()}`, value] as const);
  await rclone.stop();
  await rclone.withCache(async (lock) => {
    await repairCache(place.home);
    const owed = await listOwed(place.home);
    await dropSettled(place.home, owed, () => place.scratch());
    const inherited = owed.map(({ path }) => path);
    await rclone.start(launch, Object.fromEntries(defaults), inherited, lock);
  });
}

/** Waits until it serves its mount, with all that is owed in its queue. */
export async function awaitServing(place: Place<RcloneOptions>, launch: Launch, signal: AbortSignal): Promise<void> {
  const rclone = new RcloneProcess(place);
  do {
    while (!rclone.isMounted()) {
      if ((await rclone.pid()) === undefined) throw explain((await rclone.said()).text, launch.secrets);
      await untilAborted(sleep(POLL_MS), signal);
    }
    await untilAborted(stat(rclone.mountPoint), signal);
  } while (await adoptOverlooked(place, launch));
}

/** Starts rclone again if it has overlooked what is owed, and says whether it did. */
export async function adoptOverlooked(place: Place<RcloneOptions>, launch: Launch): Promise<boolean> {
  const rclone = new RcloneProcess(place);
  const renaming = await findRenaming(place.home, await listOwed(place.home));
  if (!renaming || (await hasUsers(place))) return false;
  await rclone.stop();
  await rclone.withCache(() => renameRemote(place.home, renaming));
  await startServing(place, launch);
  return true;
}

/** Ends rclone, and throws the cache away if it then turns out that nothing is owed. Says whether that was so. */
export async function retire(place: Place<RcloneOptions>): Promise<boolean> {
  const rclone = new RcloneProcess(place);
  await rclone.stop();
  return rclone.withCache(async () => {
    await repairCache(place.home);
    if ((await listOwed(place.home)).length > 0) return false;
    // After a power cut, notes that were never flushed must not bring an old upload back.
    await renameDurably(cacheIn(place.home), place.scratch()).catch(ignoring('ENOENT'));
    await rclone.forget();
    return true;
  });
}

export function footprintOf(place: Place<RcloneOptions>): MountMatcher {
  return ({ source, target }) => source === sourceTag(place) && !target.endsWith(`/${place.id}.rclone/mount`);
}

/** A container may still have the filesystem after its engine has said that it is done. */
export async function hasUsers(place: Place<RcloneOptions>): Promise<boolean> {
  const [own, isVolume] = [mountAt(new RcloneProcess(place).mountPoint), footprintOf(place)];
  return own !== undefined && (await readAllMounts()).some((entry) => entry.device === own.device && isVolume(entry));
}
