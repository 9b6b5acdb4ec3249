/** Sees what an unmounted volume owes through to the remote. Every function here runs under the volume's lock. */
import { setTimeout as sleep } from 'node:timers/promises';
import { describeError, quote, TsvolError } from '../../common/errors.js';
import { exists } from '../../linux/paths.js';
import type { Health } from '../backend.js';
import type { Place } from '../place.js';
import { cacheIn, listOwed, type OwedFile } from './cache.js';
import { explain } from './failures.js';
import { describeFailure, describeOwed, describeRescued, detailsOf } from './health.js';
import { planLaunch } from './launch.js';
import type { RcloneOptions } from './options.js';
import { RcloneProcess } from './process.js';
import { requireAnswer } from './reach.js';
import { adoptOverlooked, hasUsers, retire, startServing } from './serving.js';

const RETRY_MS = 5000;
const REMOVE_WAIT_MS = 4000;
const OWED_POLL_MS = 50;

/** Keeps rclone running while anything is owed, and ends it then. */
export async function unsettled(place: Place<RcloneOptions>, signal: AbortSignal): Promise<Health | undefined> {
  const rclone = new RcloneProcess(place);
  if ((await exists(rclone.directory)) || (await exists(cacheIn(place.home)))) {
    const owed = await listOwed(place.home);
    const isUsed = (await rclone.pid()) !== undefined && (await hasUsers(place));
    if (isUsed && owed.length === 0) return { details: detailsOf(owed) };
    if (owed.length > 0 || !(await retire(place))) {
      const failure =
        (isUsed ? undefined : await keepUploading(place, owed, signal)) ?? (await describeFailure(place, owed));
      return {
        problem: `${describeOwed(owed)}${failure === undefined ? '' : `, and ${failure}`}`,
        details: detailsOf(owed),
      };
    }
  }
  const problem = await describeRescued(place);
  return problem === undefined ? undefined : { problem };
}

export async function release(
  place: Place<RcloneOptions>,
  signal: AbortSignal,
  { discard }: { discard: boolean },
): Promise<void> {
  const rclone = new RcloneProcess(place);
  if (!discard) {
    await awaitUploads(place, REMOVE_WAIT_MS);
    const left = await unsettled(place, signal);
    if (!left) return;
    if (left.problem === undefined)
      throw new TsvolError('IN_USE', 'a process still has it mounted', { hint: 'stop that first' });
    throw new TsvolError('IN_USE', `files have yet to reach the remote: ${left.problem}`, {
      hint: `wait for them, or give them up with ${quote(`tsvol rm --discard ${place.name}`)}`,
    });
  }
  await rclone.stop();
  await rclone.forget();
}

/** Waits up to `ms` for a running rclone to finish, and returns what is still owed. */
export async function awaitUploads(place: Place<RcloneOptions>, ms: number): Promise<OwedFile[]> {
  const end = performance.now() + ms;
  for (;;) {
    const start = performance.now();
    const owed = await listOwed(place.home);
    if (owed.length === 0 || start > end || (await new RcloneProcess(place).pid()) === undefined) return owed;
    await sleep(Math.min(Math.max(OWED_POLL_MS, 4 * (performance.now() - start)), ms));
  }
}

/** Returns why rclone cannot be started, if it cannot. */
async function keepUploading(
  place: Place<RcloneOptions>,
  owed: OwedFile[],
  signal: AbortSignal,
): Promise<string | undefined> {
  const rclone = new RcloneProcess(place);
  const notes = await rclone.notes();
  if (notes.failure && Math.abs(Date.now() - notes.failure.at) < RETRY_MS) return notes.failure.problem;
  try {
    const launch = await planLaunch(place);
    const isRunning = (await rclone.pid()) !== undefined;
    if (isRunning && notes.digest === launch.digest && !(await hasGivenUp(rclone, owed))) {
      if (rclone.isMounted()) await adoptOverlooked(place, launch);
      return undefined;
    }
    // One that ends as soon as it has started gets a pause too.
    if (!isRunning && !notes.failure && (await rclone.said()).age * 1000 < RETRY_MS && !rclone.isMounted()) {
      throw explain((await rclone.said()).text, launch.secrets);
    }
    await requireAnswer(launch, signal);
    await startServing(place, launch);
    return undefined;
  } catch (error) {
    const problem = describeError(error);
    await rclone.note({ ...(await rclone.notes()), failure: { problem, at: Date.now() } });
    return problem;
  }
}

/** When rclone cannot fetch the rest of a file that was changed in part, it never tries that upload again. */
async function hasGivenUp(rclone: RcloneProcess, owed: OwedFile[]): Promise<boolean> {
  return owed.every(({ partial }) => partial) && /failed to (download missing|reload)/.test((await rclone.said()).text);
}
