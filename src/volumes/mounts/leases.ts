import { requireVolume } from '../state/find-volume.js';
import type { Job } from '../state/jobs.js';
import { locked } from '../state/locking.js';
import type { Store, Volume } from '../state/store.js';
import { ensureMounted, releaseIfIdle } from './ensure-mounted.js';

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

/** Keeps a roaming volume on this host for the time of `work`. */
export function withStay<T>(store: Store, volume: Volume, job: Job, work: () => Promise<T>): Promise<T> {
  if (!volume.backend.roaming) return work();
  return withLease(store, { name: volume.name, job }, (found) => ensureMounted(store, found, job.signal), work);
}
