import { constants } from 'node:os';
import { ExitError } from './output.js';

const SIGNALS = ['SIGHUP', 'SIGINT', 'SIGTERM'] as const;

/** Turns Ctrl-C and its like into an abort, so that `work` can clean up. A second one ends the process at once. */
export async function interruptibly(work: (signal: AbortSignal) => Promise<unknown>): Promise<void> {
  const controller = new AbortController();
  const interrupt = (name: NodeJS.Signals): void => controller.abort(interruptedBy(name));
  for (const name of SIGNALS) process.once(name, interrupt);
  try {
    await work(controller.signal);
  } finally {
    for (const name of SIGNALS) process.off(name, interrupt);
    controller.signal.throwIfAborted();
  }
}

export function interruptedBy(name: NodeJS.Signals): ExitError {
  return new ExitError(`interrupted by ${name}`, 128 + constants.signals[name]);
}
