/**
 * Finds out whether the server of a network mount answers.
 *
 * A call on a mount whose server is dead can wait for ever, and a thread of the daemon could not be called back from
 * it. So a child process asks for the filesystem's free space, which always goes to the server. Each mount has at most
 * one such child, and nothing here waits for it. A daemon that restarts loses only the last answer.
 */
import { describeError } from '../../common/errors.js';
import { runTool, STAT } from '../../linux/tools.js';

interface Probe {
  startedAt: number;
  running: boolean;
  /** Why the last one that ended had failed. */
  failure?: string;
  abort: AbortController;
  ended: Promise<void>;
}

const INTERVAL_MS = 5000;
const ANSWER_MS = 5000;

/** By mount point. */
const probes = new Map<string, Probe>();

// A child that outlived the daemon would keep its mount busy.
process.once('exit', () => probes.forEach(({ abort }) => abort.abort()));

/** What is wrong with the mount, as far as is known now. Starts the next probe when it is due. */
export function serverProblem(target: string): string | undefined {
  const last = probes.get(target);
  const age = performance.now() - (last?.startedAt ?? -Infinity);
  if (last?.running && age > ANSWER_MS) {
    return `its server has not answered for ${Math.round(age / 1000)} s; check the server and the network`;
  }
  if (!last?.running && age > INTERVAL_MS) probes.set(target, startProbe(target, last?.failure));
  if (last?.failure === undefined) return undefined;
  return `its server fails calls (${last.failure}); check that it is up, and still offers the share to this host`;
}

/** A probe that is waiting keeps the mount busy, so this comes before unmounting. */
export async function stopProbe(target: string): Promise<void> {
  const probe = probes.get(target);
  probes.delete(target);
  probe?.abort.abort();
  await probe?.ended;
}

function startProbe(target: string, failure: string | undefined): Probe {
  const abort = new AbortController();
  const ended = runTool(STAT, ['--file-system', '--format=', '--', target], { signal: abort.signal })
    .then(
      () => undefined,
      // The system's reason is the last part of stat's message.
      (error: unknown) => describeError(error).split(': ').at(-1),
    )
    .then((reason) => void Object.assign(probe, { running: false, failure: reason }));
  const probe: Probe = { startedAt: performance.now(), running: true, failure, abort, ended };
  return probe;
}
