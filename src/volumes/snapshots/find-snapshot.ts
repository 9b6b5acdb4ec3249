/** Finds and removes snapshots. */
import { rename } from 'node:fs/promises';
import { join } from 'node:path';
import type { Options } from '../../backends/option-kinds.js';
import type { SnapshotPlace, Snapshots } from '../../backends/snapshots.js';
import { describeError, quote, TsvolError } from '../../common/errors.js';
import { fsync } from '../../linux/durable.js';
import { withReserve } from '../disk/reserve.js';
import { type Snapshot, snapshotPlace, snapshotsIn } from '../disk/snapshot-record.js';
import { withView } from '../mounts/views.js';
import { requireVolume } from '../state/find-volume.js';
import { CALL_MS, lockedInTime } from '../state/locking.js';
import { placeOf, type Store, type Volume } from '../state/store.js';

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
  return snapshotPlace(placeOf(store, volume).home, name, record);
}

export function removeSnapshot(store: Store, name: string, snapshotName: string): Promise<void> {
  return lockedInTime(store, { name, what: 'removing a snapshot' }, async () => {
    const volume = requireVolume(store, name);
    const snapshot = requireSnapshot(volume, snapshotName);
    if (snapshot.readers > 0) {
      throw new TsvolError('IN_USE', `a clone or an export is reading ${snapshotName}`, {
        hint: 'wait for that to end',
      });
    }
    const directory = snapshotsIn(placeOf(store, volume).home);
    await withReserve(store.layout, () => rename(join(directory, snapshotName), store.staging.lend(name)));
    volume.snapshots = volume.snapshots.filter((other) => other !== snapshot);
    await fsync(directory);
    await pruneLeftovers(store, volume);
    store.log.info({ volume: name, snapshot: snapshotName }, 'snapshot removed');
  });
}

/** Under the volume's lock: frees what the backend keeps for snapshots that have no record. It can wait for next time. */
export async function pruneLeftovers(store: Store, volume: Volume): Promise<void> {
  const snapshots = snapshotsOf(volume);
  const ids = volume.snapshots.flatMap(({ record }) => record?.id ?? []);
  // There is no telling what a damaged record refers to.
  if (!snapshots.prune || ids.length < volume.snapshots.length) return;
  const work = { signal: AbortSignal.timeout(CALL_MS), progress: { bytes: 0 } };
  await withView(store.layout, async (view) => snapshots.prune?.(placeOf(store, volume), ids, { ...work, view })).catch(
    (error: unknown) => store.log.warn({ volume: volume.name, error: describeError(error) }, 'could not prune'),
  );
}
