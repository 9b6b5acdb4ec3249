import type { Compression } from '../../linux/tree/compression.js';
import { pack } from '../../linux/tree/pack.js';
import { type Source, withContent } from '../snapshots/read-content.js';
import { counting, type Job, warningsOf } from '../state/jobs.js';
import type { Store } from '../state/store.js';

/** Hands `deliver` the tar stream of a volume of any backend, or of a snapshot. */
export async function exportVolume(
  store: Store,
  { compression, ...source }: Source & { compression: Compression },
  job: Job,
  deliver: (archive: AsyncIterable<Buffer>, about: { pointInTime: boolean }) => Promise<void>,
): Promise<void> {
  await withContent(store, source, job, (directory, about) =>
    deliver(counting(job, pack(directory, { ...job, compression, progress: undefined })), about),
  );
  const about = {
    volume: source.name,
    snapshot: source.snapshot,
    bytes: job.progress.bytes,
    warnings: warningsOf(job),
  };
  store.log[about.warnings ? 'warn' : 'info'](about, 'exported');
}
