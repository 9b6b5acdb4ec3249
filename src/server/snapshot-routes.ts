/** The admin API for snapshots. docs/api.md describes it. */
import { duration } from '../backends/option-kinds.js';
import type { Snapshot, SnapshotRecord } from '../volumes/disk/snapshot-record.js';
import { removeSnapshot } from '../volumes/snapshots/remove.js';
import { restoreSnapshot } from '../volumes/snapshots/restore.js';
import { takeSnapshot } from '../volumes/snapshots/take.js';
import { requireVolume } from '../volumes/state/find-volume.js';
import { warningsOf } from '../volumes/state/jobs.js';
import { callerOf, fields, STRING } from './request.js';
import { done, type Route, route } from './route.js';

export interface SnapshotInfo extends Partial<Pick<SnapshotRecord, 'kind' | 'createdAt' | 'pointInTime' | 'warnings'>> {
  volume: string;
  snapshot: string;
  problem?: string;
}

const oneSnapshot = fields<{ name: string; snapshot: string }>({ name: STRING, snapshot: STRING });

export const snapshotRoutes: Record<string, Route> = {
  '/v1/snapshot.create': route(
    fields<{ name: string; snapshot?: string; maxFreeze?: string | number }>(
      { name: STRING },
      { snapshot: STRING, maxFreeze: { type: ['string', 'number'] } },
    ),
    async ({ name, snapshot, maxFreeze }, { store, response }) => {
      const maxFreezeSeconds = maxFreeze === undefined ? undefined : duration.decode(String(maxFreeze));
      const taken = await store.jobs.run({ volume: name, what: 'a snapshot', caller: callerOf(response) }, (job) =>
        takeSnapshot(store, name, { kind: 'manual', snapshot, maxFreezeSeconds }, job),
      );
      return describeSnapshot(name, taken);
    },
  ),
  '/v1/snapshot.list': route(fields<{ name?: string }>({}, { name: STRING }), ({ name }, { store }) => {
    const names = name === undefined ? [...store.volumes.keys()].sort() : [name];
    const of = (one: string): SnapshotInfo[] =>
      requireVolume(store, one).snapshots.map((snapshot) => describeSnapshot(one, snapshot));
    return { snapshots: names.flatMap(of) };
  }),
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
