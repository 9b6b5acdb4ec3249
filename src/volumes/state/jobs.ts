import { TsvolError } from '../../common/errors.js';
import { noteSpentBuffer } from '../../common/spent-buffers.js';
import type { Progress, TreeWork } from '../../linux/tree/run.js';

/** Long work, which can be watched and cancelled. */
export interface Job {
  volume: string;
  /** "an export" */
  what: string;
  startedAt: string;
  progress: Progress;
  /** What its result lacks, a sentence each. */
  warnings: Set<string>;
  signal: AbortSignal;
  /** Nobody is waiting for it, so it gives way to a call that needs the volume. */
  scheduled?: boolean;
  /** A volume whose next Mount would spoil the work or wait for it, and so cancels it. */
  yieldsTo?: string;
}

export class Jobs {
  readonly #running = new Map<Job, { controller: AbortController; done: Promise<unknown> }>();

  /** The job is cancelled when `caller` aborts. */
  async run<T>(
    { caller, ...about }: Pick<Job, 'volume' | 'what' | 'scheduled'> & { caller?: AbortSignal },
    work: (job: Job) => Promise<T>,
  ): Promise<T> {
    caller?.throwIfAborted();
    const controller = new AbortController();
    const job = { ...about, startedAt: new Date().toISOString(), ...newWork(controller.signal) };
    const forward = (): void => controller.abort(caller?.reason);
    caller?.addEventListener('abort', forward);
    const done = Promise.resolve(job).then(work);
    this.#running.set(job, { controller, done });
    try {
      return await done;
    } finally {
      this.#running.delete(job);
      caller?.removeEventListener('abort', forward);
    }
  }

  list(): Job[] {
    return [...this.#running.keys()];
  }

  /** Cancels the jobs that match. If there are any, returns a promise for the end of their cleaning up. */
  cancel(matches: (job: Job) => boolean, reason: string, hint = 'try again'): Promise<void> | undefined {
    const chosen = [...this.#running].filter(([job]) => matches(job)).map(([, running]) => running);
    if (chosen.length === 0) return undefined;
    for (const { controller } of chosen) controller.abort(new TsvolError('CANCELLED', reason, { hint }));
    return Promise.allSettled(chosen.map(({ done }) => done)).then(() => undefined);
  }
}

export function newWork(signal: AbortSignal): Required<TreeWork> {
  return { signal, progress: { bytes: 0, files: 0 }, warnings: new Set() };
}

/** For an answer, which has no such field if there are none. */
export function warningsOf({ warnings }: Pick<Job, 'warnings'>): string[] | undefined {
  return warnings.size > 0 ? [...warnings] : undefined;
}

/** Passes a stream on, adding its bytes to the job's progress. */
export async function* counting(
  job: { progress: { bytes: number } },
  source: AsyncIterable<Buffer>,
): AsyncGenerator<Buffer> {
  for await (const chunk of source) {
    job.progress.bytes += chunk.length;
    noteSpentBuffer(chunk.length);
    yield chunk;
  }
}
