import { untilAborted } from '../../common/deadline.js';
import type { Job } from '../state/jobs.js';
import type { Store } from '../state/store.js';

/** No volume can have this name. */
const QUEUE = '/backups';

/** Backups and checks run one at a time. One that is cancelled while it waits leaves at once. */
export function inTurn<T>(store: Store, job: Job, work: () => Promise<T>): Promise<T> {
  let started = false;
  const turn = store.locks.run(QUEUE, { what: job.what, brief: false }, () => {
    job.signal.throwIfAborted();
    started = true;
    return work();
  });
  return untilAborted(turn, job.signal).catch((error: unknown) => (started ? turn : Promise.reject(error as Error)));
}
