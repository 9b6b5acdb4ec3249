/** The daemon, from start to stop. */
import { once } from 'node:events';
import type { Server } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { isatty } from 'node:tty';
import { destination, type Logger, pino } from 'pino';
import { describeError } from '../common/errors.js';
import { requireDaemonKernel } from '../linux/kernel.js';
import { CALL_MS } from '../volumes/state/locking.js';
import type { Store } from '../volumes/state/store.js';
import { startUpkeep, tidyHost } from '../volumes/upkeep/chores.js';
import { claimStore, loadStore, type StoreSettings } from '../volumes/upkeep/start-up.js';
import { createApp, createMetricsApp } from './app.js';
import { checkSocketPath, isSocketActivated, listenOnAddress, listenOnSocket } from './listen.js';
import { createMetrics } from './metrics.js';
import type { Service } from './route.js';

export interface ServeSettings extends StoreSettings {
  socket: string;
  logLevel: string;
  metrics?: { host?: string; port: number };
}

const ROOT_POLL_MS = 1000;

/** Serves until SIGTERM or SIGINT. Volumes in use stay mounted. */
export async function serve(settings: ServeSettings): Promise<void> {
  const stopped = new Promise((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
  process.umask(0o022);
  const log = await createLog(settings.logLevel);
  await requireDaemonKernel();
  if (!isSocketActivated()) await checkSocketPath(settings.socket);
  let store = await claimStore(settings, log);
  const metrics = createMetrics(() => store);
  const metricsServer = settings.metrics && (await listenOnAddress(createMetricsApp(metrics), settings.metrics));

  let service = startService(store);
  const server = await listenOnSocket(
    createApp(() => service, metrics, log),
    settings.socket,
  );
  const stopping = new AbortController();
  try {
    await service;
    log.info({ socket: settings.socket, root: settings.root, volumes: store.volumes.size }, 'serving');
    if (store.missingRoot) log.error({ error: describeError(store.missingRoot) }, 'waiting for the root');
    void stopped.then(() => stopping.abort());
    while (store.missingRoot && !stopping.signal.aborted) {
      await sleep(ROOT_POLL_MS);
      const found = await claimStore(settings, log);
      if (found.missingRoot) continue;
      await (service = startService((store = found)));
      log.info({ volumes: store.volumes.size }, 'the root is back');
    }
    await stopped;
    (await service).upkeep.stop();
  } finally {
    metricsServer?.close();
    await Promise.race([drain(server, store), sleep(CALL_MS)]);
  }
  log.info('stopped');
}

async function startService(store: Store): Promise<Service> {
  await loadStore(store);
  return { store, upkeep: startUpkeep(store) };
}

/** Calls in flight finish. Long work is cancelled, and cleans up after itself. */
async function drain(server: Server, store: Store): Promise<void> {
  const closed = once(server.close(), 'close');
  const sweeper = setInterval(() => server.closeIdleConnections(), 20);
  await store.jobs.cancel(() => true, 'tsvol is stopping');
  await store.locks.idle();
  // A connection that never sent a request does not count as idle.
  await Promise.race([closed, sleep(1000)]);
  clearInterval(sweeper);
  await store.locks.idle();
  await Promise.race([Promise.all([store.staging.flush(), tidyHost()]), sleep(1000)]);
}

/** Docker logs a plugin's standard error as errors, so all goes to standard output. */
async function createLog(level: string): Promise<Logger> {
  // A log that cannot be written must not stop the volumes.
  const raw = destination({ sync: true, maxLength: 2 ** 20 }).on('error', () => undefined);
  const format = isatty(1)
    ? (await import('pino-pretty')).prettyFactory({ singleLine: true, translateTime: 'SYS:HH:MM:ss' })
    : undefined;
  const output = format ? { write: (line: string) => void raw.write(format(line)) } : raw;
  const formatters = { level: (label: string) => ({ level: label }) };
  // Options are masked before they are logged. This is the second line of defence.
  const redact = ['options.password'];
  return pino({ level, base: undefined, timestamp: pino.stdTimeFunctions.isoTime, formatters, redact }, output);
}
