import { requireVolume } from '../state/find-volume.js';
import type { Job } from '../state/jobs.js';
import { locked } from '../state/locking.js';
import type { Store, Volume } from '../state/store.js';
import { releaseIfIdle } from './ensure-mounted.js';

/**
 * For long work that must not keep containers waiting. `prepare` runs under the volume's lock and `work` outside it.
 * Until both have ended, the volume is not unmounted, removed, renamed or restored.
 */
export async function withLease<Prepared, T>(
  store: Store,
  { name, job }: { name: string; job: Job },
  prepare: (volume: Volume) => Promise<Prepared>,
  work: (volume: Volume, prepared: Prepared) => Promise<T>,
): Promise<T> {
  let leased: Volume | undefined;
  try {
    const [volume, prepared] = await locked(store, name, job, async () => {
      job.signal.throwIfAborted();
      const found = requireVolume(store, name);
      try {
        return [found, await prepare(found)] as const;
      } finally {
        (leased = found).leases.push(job.what);
      }
    });
    return await work(volume, prepared);
  } finally {
    const volume = leased;
    if (volume) {
      await locked(store, name, 'unmounting', () => {
        volume.leases.splice(volume.leases.indexOf(job.what), 1);
        return releaseIfIdle(store, volume);
      });
    }
  }
}
