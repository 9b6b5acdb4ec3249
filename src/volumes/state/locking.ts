/** How an operation gets its turn on a volume. */
import { untilAborted } from '../../common/deadline.js';
import { TsvolError } from '../../common/errors.js';
import type { Job } from './jobs.js';
import type { Store } from './store.js';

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

export function cancelScheduled(store: Store, name: string): Promise<void> | undefined {
  return store.jobs.cancel((job) => job.volume === name && job.scheduled === true, 'a call needed the volume');
}

/**
 * Runs `work` alone on a name, and throws away the scratch paths that it took.
 * `what` is the job that the work is part of, or a word for a brief step: "unmounting".
 */
export function locked<T>(
  store: Store,
  name: string,
  what: string | Pick<Job, 'what'>,
  work: () => Promise<T>,
): Promise<T> {
  const about = typeof what === 'string' ? { what, brief: true } : { what: what.what, brief: false };
  return store.locks.run(name, about, () => work().finally(() => store.staging.reclaim(name)));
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
    const cause = started
      ? `${what} is taking`
      : `it has been busy with ${store.locks.current(name)?.what ?? 'work'} for`;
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
