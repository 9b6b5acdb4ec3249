import { TsvolError } from './errors.js';

export interface Deadline {
  /** Names the step in the error: "mounting". */
  what: string;
  ms: number;
  /** Ends the wait early. */
  signal?: AbortSignal;
  hint?: string;
}

/**
 * Runs `work` and stops waiting for it at the deadline, even if it is stuck in the kernel.
 * The work learns of that through its signal, and must then undo whatever it goes on to finish.
 */
export async function withDeadline<T>(deadline: Deadline, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const { what, ms, signal, hint } = deadline;
  signal?.throwIfAborted();
  const controller = new AbortController();
  const timer = setTimeout(() => {
    controller.abort(new TsvolError('TIMEOUT', `${what} took longer than ${ms / 1000} s`, { hint }));
  }, ms);
  const forward = (): void => controller.abort(signal?.reason);
  signal?.addEventListener('abort', forward);
  try {
    return await untilAborted(work(controller.signal), controller.signal);
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', forward);
  }
}

/** Settles as `promise` does, or rejects with the signal's reason if that comes first. */
export function untilAborted<T>(promise: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason as Error);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    void promise.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}
