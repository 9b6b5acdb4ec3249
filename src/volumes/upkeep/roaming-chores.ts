import { setTimeout as sleep } from 'node:timers/promises';
import { withDeadline } from '../../common/deadline.js';
import { hasCode, ignoring } from '../../common/errors.js';
import { holdersOf } from '../disk/holder-record.js';
import { withStay } from '../mounts/leases.js';
import type { Job } from '../state/jobs.js';
import { glance } from '../state/roaming.js';
import { dueAt, type Schedule } from '../state/schedule.js';
import { placeOf, snapshotHomeOf, type Store, type Volume } from '../state/store.js';

/** Upkeep of volumes that several hosts know. */

const LOOK_AGAIN_MS = 60_000;
const GLANCE_MS = 5000;
const WATCH_MS = 500;

/**
 * Makes a schedule run once among all hosts: on the one that uses the volume, or else on the first that takes it.
 * Whether a run is due is decided by the shared records, once the volume is held.
 */
export function onOneHost(schedule: Schedule): Schedule {
  return {
    ...schedule,
    async run(store, volume, job) {
      const { roaming } = volume.backend;
      if (!roaming) return schedule.run(store, volume, job);
      const isDue = (): boolean => dueAt(schedule, volume) <= Date.now();
      const stayAway = (): void => {
        volume.awayUntil = Date.now() + Math.min(schedule.intervalOf(volume) ?? 0, LOOK_AGAIN_MS);
      };
      if (volume.mountpoint === undefined) {
        const isAway = await withDeadline(
          { what: 'reading its records', ms: GLANCE_MS, signal: job.signal },
          async () => roaming.isHeldElsewhere(placeOf(store, volume), (await glance(store, volume)) ?? ''),
        ).catch((error: unknown) => {
          ignoring('TIMEOUT')(error);
          return true;
        });
        if (isAway) stayAway();
        if (isAway || !isDue()) return;
      }
      let isHere = false;
      await withStay(store, volume, job, async () => {
        isHere = true;
        if (isDue()) await givingWay(store, volume, job, () => schedule.run(store, volume, job));
      }).catch((error: unknown) => {
        if (isHere || !hasCode(error, 'IN_USE')) throw error;
        stayAway();
      });
    },
  };
}

/** Cancels the job if it is all that keeps the volume from a host that waits for it. */
async function givingWay(store: Store, volume: Volume, job: Job, work: () => Promise<void>): Promise<void> {
  const read = async (): Promise<string | undefined> => volume.backend.roaming?.readWish(snapshotHomeOf(store, volume));
  const ended = new AbortController();
  const watch = async (): Promise<void> => {
    for (let last = await read(); ;) {
      await sleep(WATCH_MS, undefined, { signal: ended.signal });
      const now = await read();
      if (now !== last && holdersOf(volume).length === 0) break;
      last = now;
    }
    volume.awayUntil = Date.now() + LOOK_AGAIN_MS;
    await store.jobs.cancel((one) => one === job, 'another host needed the volume');
  };
  watch().catch(() => undefined);
  await work().finally(() => ended.abort());
}

/** One at a time, so that a place that hangs costs one thread. */
export async function glanceAtAll(store: Store): Promise<void> {
  await store.recovered;
  for (const volume of roamingVolumes(store).filter(({ mountpoint, sharedHome }) => !mountpoint || !sharedHome)) {
    await glance(store, volume).catch(() => undefined);
  }
}

export async function tidySharedPlaces(store: Store): Promise<void> {
  const placeKey = ({ backend, record }: Volume): string =>
    JSON.stringify(backend.roaming?.ownKeys.map((key) => record.options[key]));
  for (const volume of new Map(roamingVolumes(store).map((one) => [placeKey(one), one])).values()) {
    await volume.backend.roaming?.tidy(placeOf(store, volume)).catch(() => undefined);
  }
}

function roamingVolumes(store: Store): Volume[] {
  return [...store.volumes.values()].filter(({ backend }) => backend.roaming);
}
