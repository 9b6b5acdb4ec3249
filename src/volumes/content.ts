import { mountForReading } from '../linux/mount.js';
import type { Job } from './jobs.js';
import { withView } from './mount-points.js';
import { ensureMounted } from './mounting.js';
import { withPin } from './pins.js';
import type { Snapshot } from './snapshot-record.js';
import { locateSnapshot, requireSnapshot, snapshotsOf } from './snapshots.js';
import { placeOf, type Store, type Volume } from './store.js';

export interface Source {
  name: string;
  snapshot?: string;
}

/**
 * Lets `read` take its time over the files of a volume of any backend, or of a snapshot. They are read-only to it, and
 * if containers can change them meanwhile, no symlink is followed.
 */
export function withContent<T>(
  store: Store,
  source: Source,
  job: Job,
  read: (directory: string, volume: Volume) => Promise<T>,
): Promise<T> {
  let opened: Snapshot | undefined;
  const open = async (volume: Volume, view: string): Promise<string> => {
    if (source.snapshot === undefined) {
      await mountForReading(await ensureMounted(store, volume, job.signal), view);
      return view;
    }
    (opened = requireSnapshot(volume, source.snapshot)).readers++;
    return snapshotsOf(volume).open(placeOf(store, volume), locateSnapshot(store, volume, opened), { ...job, view });
  };
  // The view goes before the pin does, so that the volume can then be unmounted for good.
  return withView(store.layout, (view, clear) =>
    withPin(
      store,
      { name: source.name, job },
      (volume) => open(volume, view),
      (volume, directory) => read(directory, volume).finally(clear),
    ),
  ).finally(() => {
    if (opened) opened.readers--;
  });
}
