/** A schedule must not fill the disk so that nothing else fits, least of all a restore. */
import { hasCode } from '../../common/errors.js';
import type { Snapshot } from '../disk/snapshot-record.js';
import type { Store, Volume } from '../state/store.js';

export interface Pruning {
  volume: Volume;
  /** A snapshot that must stay. The newest scheduled one always does. */
  spare?: Snapshot;
  remove(snapshot: Snapshot): Promise<void>;
}

export function scheduledOf(volume: Volume): Snapshot[] {
  return volume.snapshots.filter(({ record }) => record?.kind === 'scheduled');
}

/** Runs `attempt`, giving up the volume's scheduled snapshots, oldest first, for as long as it fails for lack of space. */
export async function pruningForRoom<T>(store: Store, pruning: Pruning, attempt: () => Promise<T>): Promise<T> {
  const { volume, spare } = pruning;
  for (let batch = 1; ; batch *= 2) {
    try {
      return await attempt();
    } catch (error) {
      const older = scheduledOf(volume).slice(0, -1);
      // In growing batches, since each attempt may copy for long before it fails.
      const given = older.filter((snapshot) => snapshot !== spare && snapshot.readers === 0).slice(0, batch);
      if (!hasCode(error, 'ENOSPC', 'EDQUOT', 'NO_SPACE') || given.length === 0) throw error;
      await giveUpSnapshots(store, pruning, given);
    }
  }
}

/** Removes snapshots for their room, which is free when this returns. */
export async function giveUpSnapshots(store: Store, pruning: Pruning, snapshots: Snapshot[]): Promise<void> {
  for (const snapshot of snapshots) {
    await pruning.remove(snapshot);
    store.log.warn(
      { volume: pruning.volume.name, snapshot: snapshot.name },
      'removed a scheduled snapshot to make room',
    );
  }
  await store.staging.flush();
}
