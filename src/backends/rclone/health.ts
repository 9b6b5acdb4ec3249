/** What Status says of a volume. */
import { setTimeout as sleep } from 'node:timers/promises';
import { describeError, hasCode } from '../../common/errors.js';
import { formatSize } from '../../common/units.js';
import { asHostPath } from '../../linux/host.js';
import type { Health } from '../backend.js';
import type { Place } from '../place.js';
import { countRescued, isOwed, listOwed, type OwedFile, rescuedIn } from './cache.js';
import { guardFloor } from './disk-room.js';
import { explain } from './failures.js';
import { planLaunch } from './launch.js';
import type { RcloneOptions } from './options.js';
import { RcloneProcess } from './process.js';

/** rclone tries a failed upload again after five minutes at most. */
const RETRY_SECONDS = 330;
const RECENT_SECONDS = 15;
/** Reading a large cache takes a while, so its result stands for this many times as long. */
const REST_FACTOR = 100;
const lastCounts = new Map<string, Promise<OwedFile[]>>();

export async function health(place: Place<RcloneOptions>, signal: AbortSignal): Promise<Health> {
  const rclone = new RcloneProcess(place);
  const pid = (await rclone.serves(place.target)) ? await rclone.pid() : undefined;
  const atFloor = pid !== undefined && (await guardFloor(place.home, pid, signal));
  const owed = await countSparingly(place);
  const details = detailsOf(owed);
  if (pid === undefined) {
    const waiting = owed.length > 0 ? `, and ${describeOwed(owed)}` : '';
    return { dead: true, problem: `the rclone that served it has ended${waiting}; restart its containers`, details };
  }
  await refreshInherited(place);
  const problem = atFloor
    ? 'the disk under its cache is nearly full, so writes to large files fail; free some space'
    : ((await describeFailure(place, owed)) ?? (await describeRescued(place)));
  return { problem, details };
}

export function detailsOf(owed: OwedFile[]): Health['details'] {
  return { OwedUploads: owed.length, OwedBytes: bytesOf(owed) };
}

export function describeOwed(owed: OwedFile[]): string {
  return `${owed.length} ${owed.length === 1 ? 'upload' : 'uploads'} (${formatSize(bytesOf(owed))}) ${owed.length === 1 ? 'is' : 'are'} owed`;
}

export async function describeRescued({ home }: Place<RcloneOptions>): Promise<string | undefined> {
  const count = await countRescued(home);
  if (count === 0) return undefined;
  return `a crash left cached files (${count}) that may be incomplete, and are not uploaded; take what you need from ${asHostPath(rescuedIn(home))}, and delete it`;
}

/** From rclone's log, if that tells of a fault that may still hold. */
export async function describeFailure(place: Place<RcloneOptions>, owed: OwedFile[]): Promise<string | undefined> {
  const { text, age } = await new RcloneProcess(place).said();
  const entries = text.split(/^(?=\d{4}\/\d\d\/\d\d )/m);
  const isAboutUpload = (entry: string): boolean => /failed to (upload|download missing|reload)/.test(entry);
  const ofUpload = owed.length > 0 && age < RETRY_SECONDS ? entries.findLast(isAboutUpload) : undefined;
  const entry = ofUpload ?? entries.slice(-1).find((last) => age < RECENT_SECONDS && !isAboutUpload(last));
  if (entry === undefined) return undefined;
  const failure = explain(entry, (await planLaunch(place)).secrets);
  if (ofUpload !== undefined) return `uploads are failing: ${describeError(failure)}`;
  return hasCode(failure, 'UNREACHABLE') ? describeError(failure) : undefined;
}

/**
 * rclone does not tell its own directory cache when it has uploaded a file that an earlier one left, and would show that
 * file as empty. SIGHUP makes it look again.
 */
export async function refreshInherited(place: Place<RcloneOptions>): Promise<void> {
  const rclone = new RcloneProcess(place);
  const inherited = await rclone.inherited();
  const left = inherited.filter((path) => isOwed(place.home, path));
  if (left.length === inherited.length) return;
  await rclone.signal('SIGHUP');
  await rclone.noteInherited(left);
}

function countSparingly({ home, id }: Place<RcloneOptions>): Promise<OwedFile[]> {
  let count = lastCounts.get(id);
  if (count) return count;
  const start = performance.now();
  lastCounts.set(id, (count = listOwed(home)));
  const rest = (): Promise<unknown> =>
    sleep(Math.min((performance.now() - start) * REST_FACTOR, 30_000), 0, { ref: false });
  void count.then(rest, () => undefined).then(() => lastCounts.delete(id));
  return count;
}

function bytesOf(owed: OwedFile[]): number {
  return owed.reduce((sum, { bytes }) => sum + bytes, 0);
}
