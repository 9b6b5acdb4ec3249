/** The admin API for snapshots. docs/api.md describes it. */
import type { Snapshot, SnapshotRecord } from '../volumes/disk/snapshot-record.js';
import { measureCosts } from '../volumes/snapshots/costs.js';
import { removeSnapshot } from '../volumes/snapshots/remove.js';
import { restoreSnapshot } from '../volumes/snapshots/restore.js';
import { takeSnapshot } from '../volumes/snapshots/take.js';
import { requireVolume } from '../volumes/state/find-volume.js';
import { warningsOf } from '../volumes/state/jobs.js';
import { glanceBriefly } from '../volumes/state/roaming.js';
import { callerOf, DURATION, fields, secondsOf, STRING } from './request.js';
import { done, type Route, route } from './route.js';

export interface SnapshotInfo extends Partial<Pick<SnapshotRecord, 'kind' | 'createdAt' | 'pointInTime' | 'warnings'>> {
  volume: string;
  snapshot: string;
  /** What it costs, if that was asked for and can be known. */
  bytes?: number;
  problem?: string;
}

const oneSnapshot = fields<{ name: string; snapshot: string }>({ name: STRING, snapshot: STRING });

export const snapshotRoutes: Record<string, Route> = {
  '/v1/snapshot.create': route(
    fields<{ name: string; snapshot?: string; maxFreeze?: string | number }>(
      { name: STRING },
      { snapshot: STRING, maxFreeze: DURATION },
    ),
    async ({ name, snapshot, maxFreeze }, { store, response }) => {
      const maxFreezeSeconds = secondsOf(maxFreeze);
      const taken = await store.jobs.run({ volume: name, what: 'a snapshot', caller: callerOf(response) }, (job) =>
        takeSnapshot(store, name, { kind: 'manual', snapshot, maxFreezeSeconds }, job),
      );
      return describeSnapshot(name, taken);
    },
  ),
  '/v1/snapshot.list': route(
    fields<{ name?: string; measure?: boolean }>({}, { name: STRING, measure: { type: 'boolean' } }),
    async ({ name, measure }, { store }) => {
      if (name !== undefined) await glanceBriefly(store, name);
      const names = name === undefined ? [...store.volumes.keys()].sort() : [name];
      const snapshots: SnapshotInfo[] = [];
      for (const volume of names.map((one) => requireVolume(store, one))) {
        const costs = measure ? await measureCosts(store, volume) : undefined;
        snapshots.push(
          ...volume.snapshots.map((one) => ({ ...describeSnapshot(volume.name, one), bytes: costs?.get(one.name) })),
        );
      }
      return { snapshots };
    },
  ),
  '/v1/snapshot.restore': route(
    fields<{ name: string; snapshot: string; safetySnapshot?: boolean }>(
      { name: STRING, snapshot: STRING },
      { safetySnapshot: { type: 'boolean' } },
    ),
    ({ name, snapshot, safetySnapshot = true }, { store, response }) =>
      store.jobs.run({ volume: name, what: 'a restore', caller: callerOf(response) }, async (job) => ({
        replaced: await restoreSnapshot(store, name, { snapshot, keepPresent: safetySnapshot }, job),
        warnings: warningsOf(job),
      })),
  ),
  '/v1/snapshot.remove': route(oneSnapshot, ({ name, snapshot }, { store }) =>
    done(removeSnapshot(store, name, snapshot)),
  ),
};

function describeSnapshot(volume: string, { name, record, problem }: Snapshot): SnapshotInfo {
  const { kind, createdAt, pointInTime, warnings } = record ?? {};
  return { volume, snapshot: name, kind, createdAt, pointInTime, warnings, problem };
}
