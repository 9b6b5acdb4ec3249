import { setTimeout as sleep } from 'node:timers/promises';
import { TsvolError } from '../../common/errors.js';
import { tryRunc } from '../oci/runc.js';
import type { Container } from './record.js';
import { currentRecord, POLL_MS } from './recovery.js';

/** Longer than a driver may take over Unmount. */
const PATIENCE_MS = 90_000;

/**
 * Sends the stop signal, and KILL after `graceMs`. Returns once the container's volumes are released.
 * Signals go through runc, which knows the process by its pid and start time together.
 */
export async function stopContainer({ id, name, startedAt, config }: Container, graceMs: number): Promise<void> {
  const killAt = performance.now() + graceMs;
  let sent: string | undefined;
  for (;;) {
    const now = await currentRecord(id);
    if (now?.status !== 'running' || now.startedAt !== startedAt) return;
    const signal = performance.now() < killAt ? config.StopSignal || 'TERM' : 'KILL';
    // It fails while runc is still starting the container, and after the process has ended.
    if (signal !== sent && (await tryRunc('kill', id, signal)) !== undefined) sent = signal;
    if (performance.now() > killAt + PATIENCE_MS) {
      throw new TsvolError('TIMEOUT', `${name} has not ended after KILL`, {
        hint: 'see whether it waits on a stalled volume, or on a reader of its output',
      });
    }
    await sleep(POLL_MS);
  }
}
