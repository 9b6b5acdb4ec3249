/**
 * The further contract of backends whose data tsvol owns.
 *
 * A snapshot has a directory, in which the caller keeps its record and the backend whatever else it needs. `take` fills
 * it in staging and flushes what it wrote; the caller renames it into place, and deletes it at removal.
 */
import type { TreeWork } from '../linux/tree/run.js';
import type { Place } from './place.js';

export interface SnapshotPlace {
  id: string;
  directory: string;
}

export interface SnapshotWork extends Required<TreeWork> {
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

export interface Taken {
  /** It is made of parts that were taken one after another. A reader of format 1 would restore only the first. */
  hasParts: boolean;
  /** What it takes on the disk, for a backend that has no `costs`. */
  bytes?: number;
}

export interface Sharing extends Required<TreeWork> {
  /** Runs `step` and returns true, unless another snapshot of the origin has been begun since the sharing was. */
  ifUndisturbed(step: () => Promise<void>): Promise<boolean>;
}

export interface Snapshots<O> {
  /** Whether a snapshot of a volume in use is one point in time. Such a `take` runs under the volume's lock. */
  atomic: boolean;
  /** The volume is mounted. */
  take(place: Place<O>, snapshot: SnapshotPlace, capture: Capture): Promise<Taken>;
  /** Returns a directory with the snapshot's files, for reading. */
  open(place: Place<O>, snapshot: SnapshotPlace, work: SnapshotWork): Promise<string>;
  /** Replaces the content of the unmounted volume, in one step. */
  restore(place: Place<O>, snapshot: SnapshotPlace, work: SnapshotWork): Promise<void>;
  /** Deletes whatever is kept outside their directories for snapshots other than these. */
  prune?(place: Place<O>, keptIds: string[], work: SnapshotWork): Promise<void>;
  /** The bytes that only each of these holds now, where that can be known cheaply. */
  costs?(place: Place<O>, snapshots: SnapshotPlace[], signal: AbortSignal): Promise<(number | undefined)[]>;
  /** Its snapshots are plain trees, on which another volume can be started. */
  keepsTrees?: boolean;
  /** Gives a new volume the content of such a snapshot, without a copy of its own. */
  startFrom?(place: Place<O>, snapshot: SnapshotPlace, sharing: Sharing): Promise<void>;
  /** Gives a new volume its content without mounting it: `write` fills an empty directory. */
  fill?(place: Place<O>, write: (directory: string) => Promise<void>, work: Required<TreeWork>): Promise<void>;
}
