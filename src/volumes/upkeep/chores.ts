/** What the daemon does unasked. */
import { backends } from '../../backends/registry.js';
import { withDeadline } from '../../common/deadline.js';
import { describeError } from '../../common/errors.js';
import { backupScheduleOf } from '../backups/schedule.js';
import { refillReserve } from '../disk/reserve.js';
import { expireTrash, measureTrash } from '../lifecycle/trash.js';
import { isHeld, moveOn, releaseIfIdle } from '../mounts/ensure-mounted.js';
import { snapshotSchedule } from '../snapshots/schedule.js';
import { deleteUnusedLayers } from '../snapshots/unused-layers.js';
import { locked } from '../state/locking.js';
import { startDueRuns } from '../state/schedule.js';
import { placeOf, type Store, type Volume } from '../state/store.js';
import { gatherFilesystemUsage, gatherTreeUsage } from './measure-usage.js';
import { glanceAtAll, onOneHost, tidySharedPlaces } from './roaming-chores.js';
import { keepHeadrooms, mayNeedHeadroom, pruneForWrites } from './snapshot-room.js';

export interface Upkeep {
  /** Measures now, and resolves when the figures are in. */
  refreshUsage(): Promise<unknown>;
  stop(): void;
}

const HEALTH_MS = 3000;
/** A chore rests at least this many times as long as it took. */
const REST_FACTOR = 20;

export function startUpkeep(store: Store): Upkeep {
  // Nothing may be written where the root's disk is yet to be mounted.
  if (store.missingRoot) return { refreshUsage: () => Promise.resolve(), stop: () => undefined };
  const stopping = new AbortController();
  const timers = new Set<NodeJS.Timeout>();

  /** Runs a chore every so often, never twice at once, and returns a way to run it early. */
  function every(
    seconds: number,
    chore: () => Promise<unknown>,
    { restFactor = REST_FACTOR } = {},
  ): () => Promise<unknown> {
    let running: Promise<unknown> | undefined;
    let restUntil = 0;
    let lastError = '';
    const run = (): Promise<unknown> => {
      const start = performance.now();
      return (running ??= chore()
        .catch((error: unknown) => {
          if (describeError(error) === lastError || stopping.signal.aborted) return;
          store.log.warn({ error: (lastError = describeError(error)) }, 'upkeep failed');
        })
        .finally(() => {
          running = undefined;
          restUntil = performance.now() + (performance.now() - start) * restFactor;
        }));
    };
    timers.add(setInterval(() => void (performance.now() >= restUntil && run()), seconds * 1000));
    return run;
  }

  every(1, () => Promise.resolve().then(() => startDueRuns(store, onOneHost(snapshotSchedule))));
  every(1, () => Promise.resolve().then(() => startDueRuns(store, onOneHost(backupScheduleOf(store)))));
  every(1, () => Promise.all(watched(store).map((volume) => pollHealth(store, volume))), { restFactor: 0 });
  every(1, () => expireTrash(store), { restFactor: 0 });
  const topUp = every(1, () => keepHeadrooms(store));
  // A top-up is slowest, and would rest longest, on a busy disk, which is when the headroom goes fastest.
  every(1, async () => (await mayNeedHeadroom(store)) && topUp(), { restFactor: 1 });
  every(0.5, () => pruneForWrites(store), { restFactor: 0 });
  every(2, () => Promise.resolve(store).then(retryUnmounts));
  every(5, () => deleteUnusedLayers(store));
  every(2, tidyHost, { restFactor: 0 });
  void every(10, () => refillReserve(store.layout))();
  void every(30, () => glanceAtAll(store), { restFactor: 5 })();
  every(600, () => tidySharedPlaces(store), { restFactor: 0 });
  every(600, () => store.staging.sweep());
  const measures = [
    every(5, () => gatherFilesystemUsage(store)),
    every(30, () => gatherTreeUsage(store, stopping.signal)),
    every(30, () => measureTrash(store)),
  ];
  return {
    refreshUsage: () => Promise.all(measures.map((measure) => measure())),
    stop() {
      stopping.abort();
      timers.forEach(clearInterval);
    },
  };
}

export async function tidyHost(): Promise<void> {
  for (const backend of backends) await backend.supervision?.tidyHost?.();
}

/** Those that are mounted or unsettled, and that no call is working on. */
function watched(store: Store): Volume[] {
  return [...store.volumes.values()].filter(
    ({ name, mountpoint, health }) => (mountpoint ?? health) !== undefined && store.locks.current(name) === undefined,
  );
}

async function pollHealth(store: Store, volume: Volume): Promise<void> {
  const { backend, holders, mountpoint } = volume;
  if (!backend.supervision?.health) return;
  if (mountpoint === undefined) return void pollUnsettled(store, volume);
  const health = await withDeadline({ what: 'its health check', ms: HEALTH_MS }, async (signal) =>
    backend.supervision?.health?.(placeOf(store, volume), signal),
  ).catch((error: unknown) => ({ problem: describeError(error) }));
  // The answer may be about a mount that a call has since taken down or replaced.
  if (volume.holders !== holders || store.locks.current(volume.name) !== undefined) return;
  if ((health?.problem === undefined) !== (volume.health?.problem === undefined)) {
    store.log.warn({ volume: volume.name, problem: health?.problem }, health?.problem ? 'unhealthy' : 'healthy again');
  }
  volume.health = health;
  if (volume.health?.dead) void pollUnsettled(store, volume);
}

/** Nothing waits for this, since it may have to wait for a server. */
function pollUnsettled(store: Store, volume: Volume): Promise<void> {
  return locked(store, volume.name, 'finishing its writes', async () => {
    const { mountpoint, health } = volume;
    if (store.volumes.get(volume.name) !== volume || (mountpoint !== undefined && !health?.dead)) return;
    const left = await moveOn(store, volume);
    if (mountpoint === undefined) volume.health = left;
  });
}

/** Waits for none of them, since one that is stuck keeps only its own lock. */
function retryUnmounts(store: Store): void {
  for (const volume of watched(store).filter((one) => one.mountpoint !== undefined && !isHeld(one))) {
    void locked(store, volume.name, 'unmounting', async () => {
      if (store.volumes.get(volume.name) === volume) await releaseIfIdle(store, volume, { quiet: true });
    });
  }
}
