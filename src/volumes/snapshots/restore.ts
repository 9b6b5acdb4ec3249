import { describeError, hasCode, TsvolError } from '../../common/errors.js';
import { aboveFloor } from '../disk/free-space-floor.js';
import { requireMovable } from '../mounts/require-unused.js';
import { withView } from '../mounts/views.js';
import { countingMove } from '../state/commit.js';
import { requireVolume } from '../state/find-volume.js';
import type { Job } from '../state/jobs.js';
import { cancelScheduled, locked } from '../state/locking.js';
import { placeOf, type Store } from '../state/store.js';
import { locateSnapshot, pruneLeftovers, requireSnapshot, snapshotsOf } from './find-snapshot.js';
import { takeLocked } from './take.js';

/** Puts an unused volume back to a snapshot. Returns the name of the snapshot that keeps what it replaced. */
export async function restoreSnapshot(store: Store, name: string, snapshotName: string, job: Job): Promise<string> {
  await cancelScheduled(store, name);
  return locked(store, name, job.what, async () => {
    const volume = requireVolume(store, name);
    const snapshot = locateSnapshot(store, volume, requireSnapshot(volume, snapshotName));
    await requireMovable(store, volume, job.signal);
    const replaced = await takeLocked(store, volume, { kind: 'before-restore' }, job).catch((cause: unknown) => {
      if (hasCode(cause, 'CANCELLED')) throw cause;
      throw new TsvolError('FAILED', `its present content could not be kept first (${describeError(cause)})`, {
        hint: `nothing was changed; "tsvol clone ${name}@${snapshotName} NEW" gets the snapshot out as well`,
      });
    });
    await requireMovable(store, volume, job.signal);
    const [snapshots, place] = [snapshotsOf(volume), placeOf(store, volume)];
    await aboveFloor(store.layout, job.signal, (signal) =>
      withView(store.layout, (view) =>
        countingMove(store, () => snapshots.restore(place, snapshot, { ...job, view, signal })),
      ),
    );
    await pruneLeftovers(store, volume);
    volume.usage = undefined;
    store.log.info({ volume: name, snapshot: snapshotName, replaced: replaced.name }, 'restored');
    return replaced.name;
  });
}
