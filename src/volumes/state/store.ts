/** What the daemon knows, all of it in memory. */
import { join } from 'node:path';
import type { Logger } from 'pino';
import type { Backend, Health } from '../../backends/backend.js';
import type { Place } from '../../backends/place.js';
import { TsvolError } from '../../common/errors.js';
import type { IdMap } from '../../linux/id-map.js';
import type { Space } from '../../linux/space.js';
import type { BackupRecord } from '../disk/backup-record.js';
import type { Holders } from '../disk/holder-record.js';
import { homeOf, type Layout } from '../disk/layout.js';
import type { Snapshot } from '../disk/snapshot-record.js';
import type { Staging } from '../disk/staging.js';
import type { VolumeRecord } from '../disk/volume-record.js';
import type { RepositoryOptions } from '../options/backup-options.js';
import type { Jobs } from './jobs.js';
import type { Locks } from './lock-queues.js';

export interface Store {
  layout: Layout;
  log: Logger;
  volumes: Map<string, Volume>;
  /** Names that are taken but cannot be used, each with the reason. */
  unusable: Map<string, TsvolError>;
  /** Set while the root is missing. */
  missingRoot?: TsvolError;
  /** Resolves when what an earlier daemon left has been put right. */
  recovered?: Promise<unknown>;
  locks: Locks;
  jobs: Jobs;
  staging: Staging;
  /** Oldest first. */
  trash: TrashEntry[];
  trashSeconds: number;
  /** From TSVOL_ID_OFFSET. */
  idMap?: IdMap;
  /** For volumes that lack these options. */
  backupDefaults: RepositoryOptions;
  /** Clones in the making, by their new name, for a repeated Create to join. */
  clones: Map<string, { request: string; done: Promise<{ pointInTime?: boolean; warnings?: string[] }> }>;
  /** Of the root's filesystem. */
  disk?: Space & { stopped: boolean };
  /** Counts the renames of directories that may refer to a layer, at their start and at their end. */
  moves: { started: number; ended: number };
}

export interface Volume {
  name: string;
  record: VolumeRecord;
  backend: Backend;
  /** Absent if it has not been mounted since the boot. */
  holders?: Holders;
  /** Work of tsvol's own that needs it to stay as it is, mounted or not: "an export". */
  leases: string[];
  /** What Mount answers, while it is mounted. */
  mountpoint?: string;
  health?: Health;
  /** Oldest first. */
  snapshots: Snapshot[];
  backup?: BackupRecord;
  /** Of a roaming volume: where its shared records were last read. */
  sharedHome?: string;
  /** Of a roaming volume: set while the call that has its lock also holds it against other hosts. */
  holding?: boolean;
  /** Of a roaming volume that another host has: its schedules leave it alone until then. */
  awayUntil?: number;
  usage?: Partial<Space> & { used: number; measuredAt: number };
  /** What is wrong with the filesystem of a mounted volume that has one of its own. */
  filesystem?: { stopped: boolean; unreservedBytes: number };
  /** The disk cannot give the room that its next writes need while it has snapshots. */
  lacksHeadroom?: boolean;
  /** By schedule: why its last run failed, and when to try again. */
  scheduleFailures?: Map<string, { problem: string; retryAt: number }>;
}

export interface TrashEntry {
  name: string;
  removedAt: number;
  path: string;
  bytes?: number;
}

export function placeOf(store: Store, volume: Pick<Volume, 'name' | 'record'>): Place {
  const { layout, staging } = store;
  return {
    name: volume.name,
    id: volume.record.id,
    options: volume.record.options,
    home: homeOf(layout, volume.name),
    target: join(layout.mounts, volume.name),
    runDirectory: layout.run,
    views: layout.views,
    root: layout.root,
    scratch: () => staging.lend(volume.name),
  };
}

/** The directory that has a volume's `snapshots`. */
export function snapshotHomeOf(store: Store, volume: Volume): string {
  return volume.sharedHome ?? homeOf(store.layout, volume.name);
}
