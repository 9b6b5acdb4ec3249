import type { Sharing, SnapshotPlace } from '../../backends/snapshots.js';
import { TsvolError } from '../../common/errors.js';
import { aboveFloor } from '../disk/free-space-floor.js';
import type { Snapshot } from '../disk/snapshot-record.js';
import { withLease } from '../mounts/leases.js';
import { countingMove } from '../state/commit.js';
import type { Job } from '../state/jobs.js';
import { locked } from '../state/locking.js';
import type { Store, Volume } from '../state/store.js';
import { locateSnapshot, repeatWarnings, requireSnapshot } from './find-snapshot.js';
import type { Source } from './read-content.js';

/**
 * Lets `use` take its time to start a new volume on a snapshot that is a plain tree, while containers come and go.
 * Returns whether the snapshot is one point in time.
 */
export function withSharedSnapshot(
  store: Store,
  { name, snapshot: wanted }: Source & { snapshot: string },
  job: Job,
  use: (snapshot: SnapshotPlace, sharing: Sharing) => Promise<void>,
): Promise<boolean> {
  const take = (origin: Volume): Promise<Snapshot> => {
    const snapshot = requireSnapshot(origin, wanted);
    if (!origin.backend.snapshots?.keepsTrees) throw new TsvolError('FAILED', 'its origin was replaced meanwhile');
    snapshot.readers++;
    return Promise.resolve(snapshot);
  };
  const share = async (origin: Volume, snapshot: Snapshot): Promise<boolean> => {
    const before = origin.snapshots;
    const ifUndisturbed: Sharing['ifUndisturbed'] = (step) =>
      locked(store, name, job, async () => {
        if (origin.leases.length > 1 || origin.snapshots !== before) return false;
        await step();
        return true;
      });
    try {
      repeatWarnings(snapshot, job);
      await aboveFloor(store.layout, job.signal, (signal) =>
        countingMove(store, () => use(locateSnapshot(store, origin, snapshot), { ...job, signal, ifUndisturbed })),
      );
      return snapshot.record?.pointInTime === true;
    } finally {
      snapshot.readers--;
    }
  };
  // One at a time for each snapshot, since the first prepares what the others use.
  return locked(store, `${name}@${wanted}`, job, () => withLease(store, { name, job }, take, share));
}
