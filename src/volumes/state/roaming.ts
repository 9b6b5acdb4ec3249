/** What this host knows of a roaming volume is a copy. It is read again each time that the host takes the volume. */
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { untilAborted, withDeadline } from '../../common/deadline.js';
import { ignoring } from '../../common/errors.js';
import { moveDurably } from '../../linux/shared-files.js';
import { homeOf } from '../disk/layout.js';
import { toRecordText } from '../disk/record-file.js';
import { readSharedRecords, type SharedRecords } from '../disk/shared-home.js';
import { type Snapshot, snapshotsIn } from '../disk/snapshot-record.js';
import { replaceRecord } from '../disk/volume-record.js';
import { locked } from './locking.js';
import { placeOf, snapshotHomeOf, type Store, type Volume } from './store.js';

/** For a lock that is just being let go. */
const BRIEF_WAIT_MS = 2000;
const GLANCE_MS = 3000;

/** Under the volume's lock: runs `work` while no other host can have the volume, and with its records up to date. */
export function withHold<T>(
  store: Store,
  volume: Volume,
  { signal, waitMs = BRIEF_WAIT_MS }: { signal: AbortSignal; waitMs?: number },
  work: () => Promise<T>,
): Promise<T> {
  const { roaming } = volume.backend;
  if (!roaming || volume.holding) return work();
  return roaming.hold(placeOf(store, volume), { waitMs, signal }, async (home) => {
    const shared = await untilAborted(readSharedRecords(home, volume.record, roaming.ownKeys), signal);
    await takeOver(store, volume, home, shared);
    volume.awayUntil = undefined;
    volume.holding = true;
    try {
      await dropForeignTemporaries(store, volume, shared.snapshots);
      return await work();
    } finally {
      volume.holding = false;
    }
  });
}

/** Runs `work` with a fresh path from which a snapshot can be renamed into place, and deletes what is left there. */
export function withSnapshotStaging<T>(store: Store, volume: Volume, work: (path: string) => Promise<T>): Promise<T> {
  return volume.backend.roaming?.stage(placeOf(store, volume), work) ?? store.staging.use(work);
}

/** Updates what is shown of a roaming volume, without taking it. Returns its shared home. */
export async function glance(store: Store, volume: Volume): Promise<string | undefined> {
  const { roaming } = volume.backend;
  if (!roaming) return undefined;
  const { record, snapshots, backup } = volume;
  const home = await roaming.locate(placeOf(store, volume));
  const shared = await readSharedRecords(home, record, roaming.ownKeys);
  if (store.locks.current(volume.name) !== undefined) return home;
  await locked(store, volume.name, 'reading its records', async () => {
    const isUntouched = volume.record === record && volume.snapshots === snapshots && volume.backup === backup;
    const isSameVolume = shared.record.id === record.id || volume.mountpoint === undefined;
    if (store.volumes.get(volume.name) === volume && isUntouched && isSameVolume)
      await takeOver(store, volume, home, shared);
  });
  return home;
}

/** As `glance`, for an answer that had better be somewhat old than late. */
export async function glanceBriefly(store: Store, name: string): Promise<void> {
  const volume = store.volumes.get(name);
  if (!volume?.backend.roaming) return;
  await withDeadline({ what: 'reading its records', ms: GLANCE_MS }, () => glance(store, volume)).catch(
    () => undefined,
  );
}

async function takeOver(store: Store, volume: Volume, home: string, shared: SharedRecords): Promise<void> {
  const { record } = shared;
  if (!isDeepStrictEqual(JSON.parse(toRecordText(volume.record)), JSON.parse(toRecordText(record)))) {
    // The copy is only for showing, so a full root is no reason to stop.
    await replaceRecord(homeOf(store.layout, volume.name), record).catch(ignoring('ENOSPC', 'EROFS'));
    volume.record = record;
  }
  // Those that are known stay the same objects, which count their readers.
  const known = new Map(volume.snapshots.map((one) => [`${one.name}/${one.record?.id ?? ''}`, one]));
  volume.snapshots = shared.snapshots.flatMap(
    (one) => known.get(`${one.name}/${one.record?.id ?? ''}`) ?? (one.record?.kind === 'temporary' ? [] : one),
  );
  volume.backup = shared.backup;
  volume.sharedHome = home;
}

/** The work that they were taken for has ended with the daemon or the host that did it. */
async function dropForeignTemporaries(store: Store, volume: Volume, found: Snapshot[]): Promise<void> {
  const own = new Set(volume.snapshots.map(({ name }) => name));
  for (const { name } of found.filter((one) => !own.has(one.name))) {
    const directory = join(snapshotsIn(snapshotHomeOf(store, volume)), name);
    await withSnapshotStaging(store, volume, (path) => moveDurably(directory, path));
  }
}
