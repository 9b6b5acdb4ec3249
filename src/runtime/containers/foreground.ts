import { interruptedBy } from '../interruption.js';
import { FORWARDED_SIGNALS, type Launched } from '../oci/launch.js';
import { type Start, supervise } from './start.js';

/** Runs a container on this process's streams, and passes signals on to it. Returns its exit code. */
export async function runInForeground(start: Pick<Start, 'container' | 'lock' | 'volumeOptions'>): Promise<number> {
  const { interactive, tty } = start.container;
  const interruption = new AbortController();
  let running: Launched | undefined;
  let early: NodeJS.Signals | undefined;

  for (const name of FORWARDED_SIGNALS) {
    process.on(name, () => {
      if (running) {
        running.signal(name);
        return;
      }
      if (name === 'SIGWINCH') return;
      // A second one does not wait for a slow driver. The next command cleans up.
      if (early) process.kill(process.pid, 'SIGKILL');
      early = name;
      interruption.abort(interruptedBy(name));
    });
  }
  return supervise({
    ...start,
    attachment: { interactive, tty, foreground: true },
    signal: interruption.signal,
    onStarted(launched) {
      running = launched;
      if (early) launched.signal(early);
    },
  });
}
