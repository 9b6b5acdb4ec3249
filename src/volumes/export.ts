import type { Compression } from './archive/formats.js';
import { pack } from './archive/pack.js';
import { type Source, withContent } from './content.js';
import { counting, type Job } from './jobs.js';
import type { Store } from './store.js';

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
