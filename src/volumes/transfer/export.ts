import type { Compression } from '../../linux/tree/compression.js';
import { pack } from '../../linux/tree/pack.js';
import { type Entry, listPart, parsePart } from '../../linux/tree/part.js';
import { readLeased, type Source, withContent } from '../snapshots/read-content.js';
import { counting, type Job, warningsOf } from '../state/jobs.js';
import type { Store } from '../state/store.js';

/** Hands `deliver` the tar stream of a volume of any backend, or of a snapshot, or of one `path` in either. */
export async function exportVolume(
  store: Store,
  { compression, path, ...source }: Source & { compression: Compression; path?: string },
  job: Job,
  deliver: (archive: AsyncIterable<Buffer>, about: { pointInTime: boolean }) => Promise<void>,
): Promise<void> {
  const part = path === undefined ? undefined : parsePart(path);
  // A snapshot of it all would be too much for a part.
  await (part ? readLeased : withContent)(store, source, job, (directory, about) =>
    deliver(counting(job, pack(directory, { ...job, compression, part, progress: undefined })), about),
  );
  const about = {
    volume: source.name,
    snapshot: source.snapshot,
    bytes: job.progress.bytes,
    warnings: warningsOf(job),
  };
  store.log[about.warnings ? 'warn' : 'info'](about, 'exported');
}

export function listFiles(store: Store, source: Source, path: string, job: Job): Promise<Entry[]> {
  const part = parsePart(path);
  return readLeased(store, source, job, (directory) => listPart(directory, part, job.signal));
}
