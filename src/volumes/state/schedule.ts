/** Runs work on volumes at intervals. What is due follows from what is on disk, so a restart loses nothing. */
import { describeError, hasCode } from '../../common/errors.js';
import type { Job } from './jobs.js';
import type { Store, Volume } from './store.js';

export interface Schedule {
  /** "snapshot" */
  name: string;
  /** How many volumes may be worked on at once. */
  parallel: number;
  /** In milliseconds, if the volume has this schedule. */
  intervalOf(volume: Volume): number | undefined;
  /** When the last run that succeeded began, if one has. */
  lastRunAt(volume: Volume): number | undefined;
  run(store: Store, volume: Volume, job: Job): Promise<void>;
}

const RETRY_MS = 300_000;

/** Starts the runs that are due, the longest overdue first. After downtime a volume gets one, however many it missed. */
export function startDueRuns(store: Store, schedule: Schedule): void {
  const scheduled = store.jobs.list().filter((job) => job.scheduled);
  const free = schedule.parallel - scheduled.filter((job) => job.what === jobName(schedule)).length;
  const isIdle = ({ name }: Volume): boolean =>
    store.locks.current(name) === undefined &&
    !scheduled.some((job) => job.volume === name && job.what === jobName(schedule));
  const due = [...store.volumes.values()].filter((volume) => dueAt(schedule, volume) <= Date.now() && isIdle(volume));
  due.sort((one, other) => dueAt(schedule, one) - dueAt(schedule, other));
  for (const volume of due.slice(0, free)) void runOnce(store, schedule, volume);
}

function jobName(schedule: Schedule): string {
  return `a scheduled ${schedule.name}`;
}

export function dueAt(schedule: Schedule, volume: Volume): number {
  const interval = schedule.intervalOf(volume);
  if (interval === undefined) return Infinity;
  const last = schedule.lastRunAt(volume) ?? Date.parse(volume.record.createdAt);
  return Math.max(last + interval, volume.scheduleFailures?.get(schedule.name)?.retryAt ?? 0, volume.awayUntil ?? 0);
}

async function runOnce(store: Store, schedule: Schedule, volume: Volume): Promise<void> {
  const about = { volume: volume.name, what: jobName(schedule), scheduled: true };
  try {
    await store.jobs.run(about, (job) => schedule.run(store, volume, job));
    volume.scheduleFailures?.delete(schedule.name);
  } catch (error) {
    if (hasCode(error, 'CANCELLED')) return;
    const interval = schedule.intervalOf(volume) ?? 0;
    // What took too long, such as a freeze, is not tried again early.
    const retryAt = Date.now() + (hasCode(error, 'TIMEOUT') ? interval : Math.min(interval, RETRY_MS));
    (volume.scheduleFailures ??= new Map()).set(schedule.name, { problem: describeError(error), retryAt });
    store.log.error({ volume: volume.name, error: describeError(error) }, `scheduled ${schedule.name} failed`);
  }
}
