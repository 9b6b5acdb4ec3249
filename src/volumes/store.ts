/** What the daemon knows, all of it in memory, and how an operation gets its turn on a volume. */
import { join } from 'node:path';
import type { Logger } from 'pino';
import type { Backend, Health, Place } from '../backends/backend.js';
import { untilAborted } from '../common/deadline.js';
import { TsvolError } from '../common/errors.js';
import type { Space } from '../linux/space.js';
import type { Holders } from './holders.js';
import type { Jobs } from './jobs.js';
import { homeOf, type Layout } from './layout.js';
import type { Locks } from './locks.js';
import type { VolumeRecord } from './record.js';
import type { Snapshot } from './snapshot-record.js';
import type { Staging } from './staging.js';
import type { TrashEntry } from './trash.js';

export interface Store {
  layout: Layout;
  log: Logger;
  volumes: Map<string, Volume>;
  /** Names that are taken but cannot be used, each with the reason. */
  unusable: Map<string, TsvolError>;
  /** Set while the root is missing. */
  missingRoot?: TsvolError;
  /** Resolves when what an earlier daemon left has been put right. */
  recovered?: Promise<unknown>;
  locks: Locks;
  jobs: Jobs;
  staging: Staging;
  /** Oldest first. */
  trash: TrashEntry[];
  trashSeconds: number;
  /** Clones in the making, by their new name, for a repeated Create to join. */
  clones: Map<string, { request: string; done: Promise<{ pointInTime?: boolean }> }>;
  /** Of the root's filesystem. */
  disk?: Space;
  /** Counts the renames of directories that may refer to a layer, at their start and at their end. */
  moves: { started: number; ended: number };
}

export interface Volume {
  name: string;
  record: VolumeRecord;
  backend: Backend;
  /** Absent if it has not been mounted since the boot. */
  holders?: Holders;
  /** Work of tsvol's own that needs it to stay as it is, mounted or not: "an export". */
  pins: string[];
  /** What Mount answers, while it is mounted. */
  mountpoint?: string;
  health?: Health;
  /** Oldest first. */
  snapshots: Snapshot[];
  usage?: Partial<Space> & { used: number; measuredAt: number };
  /** Why the last scheduled snapshot failed, and when to try again. */
  scheduleFailure?: { problem: string; retryAt: number };
}

export interface Turn {
  name: string;
  /** "mounting" */
  what: string;
  caller?: AbortSignal;
  /** What must have ended before it joins the queue. */
  after?: Promise<void>;
}

/** Under the 30 s that Docker gives a managed plugin for any call. */
export const CALL_MS = 25_000;

export function placeOf(store: Store, volume: Pick<Volume, 'name' | 'record'>): Place {
  const { layout, staging } = store;
  return {
    name: volume.name,
    id: volume.record.id,
    options: volume.record.options,
    home: homeOf(layout, volume.name),
    target: join(layout.mounts, volume.name),
    runDirectory: layout.run,
    root: layout.root,
    scratch: () => staging.lend(volume.name),
  };
}

export function cancelScheduled(store: Store, name: string): Promise<void> | undefined {
  return store.jobs.cancel((job) => job.volume === name && job.scheduled === true, 'a call needed the volume');
}

/** Runs `work` alone on a name, and throws away the scratch paths that it took. */
export function locked<T>(store: Store, name: string, what: string, work: () => Promise<T>): Promise<T> {
  return store.locks.run(name, what, () => work().finally(() => store.staging.reclaim(name)));
}

/**
 * As `locked`, but the caller waits only until the deadline or until `caller` aborts, even if the work is stuck in
 * the kernel. The work learns of that through its signal, and must then undo what it goes on to finish.
 */
export async function lockedInTime<T>(
  store: Store,
  { name, what, caller, after }: Turn,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const controller = new AbortController();
  const { signal } = controller;
  let started = false;
  const timer = setTimeout(() => {
    const cause = started ? `${what} is taking` : `it has been busy with ${store.locks.running(name) ?? 'work'} for`;
    const hint = 'check that its disk or server answers, and try again';
    controller.abort(new TsvolError('TIMEOUT', `${cause} more than ${CALL_MS / 1000} s`, { hint }));
  }, CALL_MS);
  const forward = (): void => controller.abort(caller?.reason);
  if (caller?.aborted) forward();
  caller?.addEventListener('abort', forward);
  try {
    if (after) await untilAborted(after, signal);
    const turn = locked(store, name, what, async () => {
      signal.throwIfAborted();
      started = true;
      return work(signal);
    });
    return await untilAborted(turn, signal);
  } finally {
    clearTimeout(timer);
    caller?.removeEventListener('abort', forward);
  }
}
