/** Runs restic so that neither a lock nor a silent store holds it up for good. */
import { setTimeout as sleep } from 'node:timers/promises';
import { untilAborted, withDeadline } from '../../common/deadline.js';
import { hasCode, ignoring, quote, TsvolError } from '../../common/errors.js';
import type { Repository } from './repository.js';
import { type Run, runResticOnce } from './restic-process.js';
import { removeStaleLocks } from './stale-locks.js';

const ANSWER_MS = 30_000;
const LOCK_WAIT_MS = 20_000;
const LOCK_PAUSE_MS = 3000;

export async function runRestic(repository: Repository, args: string[], run: Run): Promise<string> {
  const [silence, ended] = [new AbortController(), new AbortController()];
  const signal = AbortSignal.any([run.signal, silence.signal]);
  let bytes = 0;
  const onMessage: Run['onMessage'] = (message) => {
    bytes = message.bytes_done ?? message.bytes_restored ?? bytes;
    run.onMessage?.(message);
  };
  const watching = watchStore(repository, () => bytes, ended.signal).catch((error: unknown) => silence.abort(error));
  try {
    for (let end: number | undefined; ;) {
      try {
        return await runResticOnce(repository, args, { ...run, signal, onMessage });
      } catch (error) {
        if (!hasCode(error, 'IN_USE') || Date.now() > (end ?? Infinity)) throw error;
        if (end !== undefined) await untilAborted(sleep(LOCK_PAUSE_MS), signal);
        await removeStaleLocks(repository, signal);
        end ??= Date.now() + LOCK_WAIT_MS;
      }
    }
  } finally {
    ended.abort();
    await watching;
  }
}

/** Throws unless the repository is there and the password opens it. */
export async function probe(repository: Repository, signal: AbortSignal): Promise<void> {
  await withDeadline({ what: 'opening it', ms: ANSWER_MS, signal }, (limited) =>
    runResticOnce(repository, ['cat', 'config', '--no-lock'], { signal: limited }),
  ).catch((cause: unknown) => {
    ignoring('TIMEOUT')(cause);
    const named = `the repository ${quote(repository.location)}`;
    throw new TsvolError('UNREACHABLE', `${named} cannot be reached (no answer in ${ANSWER_MS / 1000} s)`, {
      hint: 'check its address, and that its server is up',
      cause,
    });
  });
}

/** Throws once the work has stood still through two probes that failed. restic 0.14 would wait for ever. */
async function watchStore(repository: Repository, progress: () => number, signal: AbortSignal): Promise<never> {
  for (let failures = 0; ;) {
    const before = progress();
    await sleep(ANSWER_MS, undefined, { signal });
    try {
      if (progress() === before) await probe(repository, signal);
      failures = 0;
    } catch (error) {
      if (hasCode(error, 'UNREACHABLE') && progress() === before && ++failures > 1) throw error;
    }
  }
}
