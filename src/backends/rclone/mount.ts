import { uptime } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { untilAborted } from '../../common/deadline.js';
import { hasCode, ignoring } from '../../common/errors.js';
import { syscall } from '../../linux/addon.js';
import { bindMount, detach, mount, unmount } from '../../linux/mount.js';
import type { Place } from '../place.js';
import { isOwed } from './cache.js';
import { refreshInherited } from './health.js';
import { type Launch, planLaunch } from './launch.js';
import type { RcloneOptions } from './options.js';
import { POLL_MS, RcloneProcess } from './process.js';
import { requireAnswer } from './reach.js';
import { awaitServing, hasUsers, startServing } from './serving.js';
import { awaitUploads } from './uploads.js';

/** Short enough for Unmount to answer in time. */
const UNMOUNT_WAIT_MS = 2500;
const INHERITED_WAIT_MS = 5000;
const BOOT_SECONDS = 300;
const BOOT_WAIT_MS = 12_000;

export async function mountRclone(place: Place<RcloneOptions>, signal: AbortSignal): Promise<void> {
  const rclone = new RcloneProcess(place);
  const launch = await planLaunch(place);
  const isCurrent = async (): Promise<boolean> => (await rclone.notes()).digest === launch.digest || hasUsers(place);
  if ((await rclone.pid()) === undefined || !(await isCurrent())) {
    await awaitRemote(launch, signal);
    await startServing(place, launch);
  }
  await awaitServing(place, launch, signal);
  await awaitInherited(place, rclone);
  signal.throwIfAborted();
  await mount(bindMount(rclone.mountPoint), place.target);
}

/** rclone goes on until `unsettled` finds that it has nothing left to do. */
export async function unmountRclone(place: Place<RcloneOptions>): Promise<void> {
  const isLive = await new RcloneProcess(place).serves(place.target);
  await (isLive ? unmount(place.target) : detach(place.target)).catch(ignoring('EINVAL', 'ENOENT'));
  // Most uploads are done by then, so the next step of a script finds its files. The rest must outlast a power cut.
  if ((await awaitUploads(place, UNMOUNT_WAIT_MS)).length > 0) await syscall('syncFilesystem', place.home);
}

/** Docker never retries a container that failed to start, and soon after a boot the network may just be late. */
async function awaitRemote(launch: Launch, signal: AbortSignal): Promise<void> {
  const end = performance.now() + (uptime() < BOOT_SECONDS ? BOOT_WAIT_MS : 0);
  for (;;) {
    try {
      await requireAnswer(launch, signal);
      return;
    } catch (error) {
      if (!hasCode(error, 'UNREACHABLE') || performance.now() > end) throw error;
      await untilAborted(sleep(1000), signal);
    }
  }
}

/** A container that starts after a crash should find its files as it left them: see `refreshInherited`. */
async function awaitInherited(place: Place<RcloneOptions>, rclone: RcloneProcess): Promise<void> {
  const inherited = await rclone.inherited();
  const end = performance.now() + INHERITED_WAIT_MS;
  while (inherited.some((path) => isOwed(place.home, path)) && performance.now() < end) await sleep(5 * POLL_MS);
  await refreshInherited(place);
}
