import { ignoring } from '../../common/errors.js';
import { mountForReading } from '../../linux/mount.js';
import type { Snapshot } from '../disk/snapshot-record.js';
import { ensureMounted } from '../mounts/ensure-mounted.js';
import { isInUse } from '../mounts/find-process.js';
import { withLease } from '../mounts/leases.js';
import { withView } from '../mounts/views.js';
import { requireVolume } from '../state/find-volume.js';
import type { Job } from '../state/jobs.js';
import { placeOf, type Store, type Volume } from '../state/store.js';
import { locateSnapshot, repeatWarnings, requireSnapshot, snapshotsOf } from './find-snapshot.js';
import { removeSnapshot } from './remove.js';
import { takeSnapshot } from './take.js';

export interface Source {
  name: string;
  snapshot?: string;
  /** For the temporary snapshot of a volume in use. */
  maxFreezeSeconds?: number;
}

type Reader<T> = (directory: string, about: { pointInTime: boolean }) => Promise<T>;

/**
 * Lets `read` take its time over the files of a volume of any backend, or of a snapshot. Containers may change them meanwhile.
 * A volume in use is read through a snapshot, if that makes the files one point in time.
 */
export async function withContent<T>(store: Store, source: Source, job: Job, read: Reader<T>): Promise<T> {
  const { name } = source;
  const volume = requireVolume(store, name);
  if (source.snapshot !== undefined || !volume.backend.snapshots?.atomic || !(await isInUse(store, volume))) {
    return readLeased(store, source, job, read);
  }
  const temporary = await takeSnapshot(
    store,
    name,
    { kind: 'temporary', maxFreezeSeconds: source.maxFreezeSeconds },
    job,
  );
  try {
    Object.assign(job.progress, { bytes: 0, files: 0 });
    return await readLeased(store, { name, snapshot: temporary.name }, job, read);
  } finally {
    // Failing that, the next start-up removes it.
    await removeSnapshot(store, name, temporary.name).catch(() => undefined);
  }
}

/** As `withContent`, but a volume in use is read as it changes. */
export function readLeased<T>(store: Store, source: Source, job: Job, read: Reader<T>): Promise<T> {
  let opened: Snapshot | undefined;
  let atRest = false;
  const open = async (volume: Volume, view: string): Promise<string> => {
    if (source.snapshot === undefined) {
      await mountForReading(await ensureMounted(store, volume, job.signal), view);
      // What began as a copy of a volume at rest must not end as a torn one.
      atRest = !(await isInUse(store, volume));
      if (atRest && volume.backend.snapshots) job.yieldsTo = volume.name;
      return view;
    }
    // The mount keeps other hosts from removing the snapshot. A volume that cannot be mounted still gives its snapshots.
    if (volume.backend.roaming) await ensureMounted(store, volume, job.signal).catch(ignoring('DAMAGED'));
    (opened = requireSnapshot(volume, source.snapshot)).readers++;
    repeatWarnings(opened, job);
    return snapshotsOf(volume).open(placeOf(store, volume), locateSnapshot(store, volume, opened), { ...job, view });
  };
  // The view goes before the lease does, so that the volume can then be unmounted for good.
  return withView(store.layout, (view, clear) =>
    withLease(
      store,
      { name: source.name, job },
      (volume) => open(volume, view),
      async (_, directory) => {
        const result = await read(directory, { pointInTime: opened?.record?.pointInTime ?? atRest }).finally(clear);
        job.signal.throwIfAborted();
        job.yieldsTo = undefined;
        return result;
      },
    ),
  ).finally(() => {
    if (opened) opened.readers--;
  });
}
