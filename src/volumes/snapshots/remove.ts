import { rename } from 'node:fs/promises';
import { join } from 'node:path';
import { describeError, TsvolError } from '../../common/errors.js';
import { fsync } from '../../linux/durable.js';
import { withReserve } from '../disk/reserve.js';
import { type Snapshot, snapshotsIn } from '../disk/snapshot-record.js';
import { withView } from '../mounts/views.js';
import { countingMove } from '../state/commit.js';
import { requireVolume } from '../state/find-volume.js';
import { newWork } from '../state/jobs.js';
import { CALL_MS, lockedInTime } from '../state/locking.js';
import { withHold, withSnapshotStaging } from '../state/roaming.js';
import { placeOf, snapshotHomeOf, type Store, type Volume } from '../state/store.js';
import { requireSnapshot, snapshotsOf } from './find-snapshot.js';

export function removeSnapshot(store: Store, name: string, snapshotName: string): Promise<void> {
  return lockedInTime(store, { name, what: 'removing a snapshot' }, (signal) => {
    const volume = requireVolume(store, name);
    return withHold(store, volume, { signal }, () =>
      removeLocked(store, volume, requireSnapshot(volume, snapshotName)),
    );
  });
}

/** Under the volume's lock. */
export async function removeLocked(store: Store, volume: Volume, snapshot: Snapshot): Promise<void> {
  if (snapshot.readers > 0) {
    throw new TsvolError('IN_USE', `a clone or an export is reading ${snapshot.name}`, {
      hint: 'wait for that to end',
    });
  }
  const directory = snapshotsIn(snapshotHomeOf(store, volume));
  await withSnapshotStaging(store, volume, async (path) => {
    await countingMove(store, () => withReserve(store.layout, () => rename(join(directory, snapshot.name), path)));
    volume.snapshots = volume.snapshots.filter((other) => other !== snapshot);
    await fsync(directory);
  });
  await pruneLeftovers(store, volume);
  store.log.info({ volume: volume.name, snapshot: snapshot.name }, 'snapshot removed');
}

/** Under the volume's lock: frees what the backend keeps for snapshots that have no record. It can wait for next time. */
export async function pruneLeftovers(store: Store, volume: Volume): Promise<void> {
  const snapshots = snapshotsOf(volume);
  const ids = volume.snapshots.flatMap(({ record }) => record?.id ?? []);
  // There is no telling what a damaged record refers to, or what another host has taken.
  if (!snapshots.prune || (volume.backend.roaming && !volume.holding) || ids.length < volume.snapshots.length) return;
  const work = newWork(AbortSignal.timeout(CALL_MS));
  await withView(store.layout, async (view) => snapshots.prune?.(placeOf(store, volume), ids, { ...work, view })).catch(
    (error: unknown) => store.log.warn({ volume: volume.name, error: describeError(error) }, 'could not prune'),
  );
}
