import { type Source, withContent } from '../snapshots/read-content.js';
import { counting, type Job } from '../state/jobs.js';
import type { Store } from '../state/store.js';
import type { Compression } from './formats.js';
import { pack } from './pack.js';

/** Hands `deliver` the tar stream of a volume of any backend, or of a snapshot. */
export async function exportVolume(
  store: Store,
  { compression, ...source }: Source & { compression: Compression },
  job: Job,
  deliver: (archive: AsyncIterable<Buffer>, about: { pointInTime: boolean }) => Promise<void>,
): Promise<void> {
  await withContent(store, source, job, (directory, about) =>
    deliver(counting(job, pack(directory, compression, job.signal)), about),
  );
  store.log.info({ volume: source.name, snapshot: source.snapshot, bytes: job.progress.bytes }, 'exported');
}
