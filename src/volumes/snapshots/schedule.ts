/** Runs `snapshot_every`. What is due follows from the snapshots on disk, so a restart loses nothing. */
import { describeError, hasCode } from '../../common/errors.js';
import type { Snapshot } from '../disk/snapshot-record.js';
import type { Store, Volume } from '../state/store.js';
import { pruningForRoom, scheduledOf } from './make-room.js';
import { removeSnapshot } from './remove.js';
import { takeSnapshot } from './take.js';

const PARALLEL = 2;
const RETRY_MS = 300_000;

/** Starts the snapshots that are due, the longest overdue first. */
export function startDueSnapshots(store: Store): void {
  const running = store.jobs.list().filter((job) => job.scheduled);
  const isIdle = ({ name }: Volume): boolean =>
    store.locks.current(name) === undefined && !running.some((job) => job.volume === name);
  const due = [...store.volumes.values()].filter((volume) => dueAt(volume) <= Date.now() && isIdle(volume));
  due.sort((one, other) => dueAt(one) - dueAt(other));
  for (const volume of due.slice(0, PARALLEL - running.length)) void runSchedule(store, volume);
}

function dueAt(volume: Volume): number {
  if (volume.record.options.snapshot_every === undefined) return Infinity;
  const last = Date.parse(scheduledOf(volume).at(-1)?.record?.createdAt ?? volume.record.createdAt);
  return Math.max(last + intervalOf(volume), volume.scheduleFailure?.retryAt ?? 0);
}

async function runSchedule(store: Store, volume: Volume): Promise<void> {
  const { name } = volume;
  try {
    await store.jobs.run({ volume: name, what: 'a scheduled snapshot', scheduled: true }, async (job) => {
      const remove = (snapshot: Snapshot): Promise<void> => removeSnapshot(store, name, snapshot.name);
      await pruningForRoom(store, { volume, remove }, () => takeSnapshot(store, name, { kind: 'scheduled' }, job));
      const surplus = scheduledOf(volume).slice(0, -Number(volume.record.options.snapshot_keep));
      for (const snapshot of surplus) if (snapshot.readers === 0) await remove(snapshot);
    });
    volume.scheduleFailure = undefined;
  } catch (error) {
    if (hasCode(error, 'CANCELLED')) return;
    // A freeze that took too long is not tried again early.
    const wait = hasCode(error, 'TIMEOUT') ? intervalOf(volume) : Math.min(intervalOf(volume), RETRY_MS);
    volume.scheduleFailure = { problem: describeError(error), retryAt: Date.now() + wait };
    store.log.error({ volume: name, error: describeError(error) }, 'scheduled snapshot failed');
  }
}

function intervalOf(volume: Volume): number {
  return parseInt(String(volume.record.options.snapshot_every)) * 1000;
}
