/**
 * The further contract of backends whose data tsvol owns.
 *
 * A snapshot has a directory, in which the caller keeps its record and the backend whatever else it needs. `take` fills
 * it in staging and flushes what it wrote; the caller renames it into place, and deletes it at removal.
 */
import type { Place } from './backend.js';

export interface SnapshotPlace {
  id: string;
  directory: string;
}

export interface SnapshotWork {
  signal: AbortSignal;
  progress: { bytes: number };
  /** An empty directory to mount on. The caller unmounts it. */
  view: string;
}

export interface Capture extends SnapshotWork {
  /** The volume's files, as containers get them. */
  content: string;
  previous: SnapshotPlace | undefined;
  /** How long writers may be kept waiting. */
  maxFreezeSeconds: number;
}

export interface Snapshots<O> {
  /** Whether a snapshot of a volume in use is one point in time. Such a `take` runs under the volume's lock. */
  atomic: boolean;
  /** The volume is mounted. */
  take(place: Place<O>, snapshot: SnapshotPlace, capture: Capture): Promise<void>;
  /** Returns a directory with the snapshot's files, for reading. */
  open(place: Place<O>, snapshot: SnapshotPlace, work: SnapshotWork): Promise<string>;
  /** Replaces the content of the unmounted volume, in one step. */
  restore(place: Place<O>, snapshot: SnapshotPlace, work: SnapshotWork): Promise<void>;
  /** Deletes whatever is kept outside their directories for snapshots other than these. */
  prune?(place: Place<O>, keptIds: string[], work: SnapshotWork): Promise<void>;
  /** The snapshot's files as a plain tree, which can be shared as a layer. */
  sharedTree?(snapshot: SnapshotPlace): string;
  /** Where a new volume's content goes, if that needs no mount. */
  contentTree?(place: Place<O>): string;
}
