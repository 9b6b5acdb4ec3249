import type { Options } from '../../backends/option-kinds.js';
import type { SnapshotPlace, Snapshots } from '../../backends/snapshots.js';
import { quote, TsvolError } from '../../common/errors.js';
import { type Snapshot, snapshotPlace } from '../disk/snapshot-record.js';
import type { Job } from '../state/jobs.js';
import { snapshotHomeOf, type Store, type Volume } from '../state/store.js';

/** The backend's way with snapshots, or a refusal with the reason. */
export function snapshotsOf({ backend }: Pick<Volume, 'backend'>): Snapshots<Options> {
  if (backend.snapshots) return backend.snapshots;
  throw new TsvolError('UNSUPPORTED', `tsvol does not own the data of ${backend.name} volumes`, {
    hint: 'this works on dir, overlay and loop volumes; "tsvol export" works on all',
  });
}

export function requireSnapshot(volume: Volume, name: string): Snapshot {
  snapshotsOf(volume);
  const snapshot = volume.snapshots.find((candidate) => candidate.name === name);
  if (snapshot) return snapshot;
  throw new TsvolError('NOT_FOUND', `${volume.name} has no snapshot ${quote(name)}`, {
    hint: `"tsvol snapshot ls ${volume.name}" lists those that it has`,
  });
}

/** Where a snapshot is, for reading it. */
export function locateSnapshot(store: Store, volume: Volume, { name, record, problem }: Snapshot): SnapshotPlace {
  if (!record) throw new TsvolError('DAMAGED', problem ?? '');
  return snapshotPlace(snapshotHomeOf(store, volume), name, record);
}

/** Passes on to a job what a snapshot could not hold when it was taken. */
export function repeatWarnings({ name, record }: Snapshot, job: Pick<Job, 'warnings'>): void {
  for (const warning of record?.warnings ?? []) job.warnings.add(`in the snapshot ${name}, ${warning}`);
}
