/** What Get and List say. All of it comes from memory. */
import type { Options } from '../../backends/option-kinds.js';
import { describeError } from '../../common/errors.js';
import { formatSize } from '../../common/units.js';
import { backupRecordOf } from '../backups/standing.js';
import { holdersOf } from '../disk/holder-record.js';
import { maskedOptions } from '../options/option-table.js';
import type { Store, Volume } from '../state/store.js';
import { healthOf, type Verdict } from './health.js';

export interface VolumeInfo {
  Name: string;
  /** While it is mounted. */
  Mountpoint?: string;
  CreatedAt?: string;
  Status?: Status;
}

export interface Status {
  Backend: string;
  Health: Verdict['Health'] | 'damaged' | 'missing';
  /** The cause and the cure, unless Health is ok. */
  Problem?: string;
  Options?: Options;
  Size?: string;
  SizeBytes?: number;
  UsedBytes?: number;
  Inodes?: number;
  UsedInodes?: number;
  Holders?: number;
  HolderIDs?: string[];
  HoldersNeedingRestart?: string[];
  Snapshots?: number;
  /** When its newest whole backup began. */
  LastBackupAt?: string;
  RemoveDeletesData?: boolean;
  RemoveDeletes?: string;
}

export function listVolumes(store: Store): VolumeInfo[] {
  return [...[...store.volumes.values()].map(summarise), ...[...store.unusable.keys()].map((Name) => ({ Name }))];
}

export function describeVolume(
  store: Store,
  name: string,
): (Required<Pick<VolumeInfo, 'Status'>> & VolumeInfo) | undefined {
  const volume = store.volumes.get(name);
  if (volume) return { ...summarise(volume), Status: statusOf(store, volume) };
  const problem = store.unusable.get(name);
  const Health = store.missingRoot ? 'missing' : 'damaged';
  return problem && { Name: name, Status: { Backend: 'unknown', Health, Problem: describeError(problem) } };
}

export function sizeOf({ backend, record }: Volume): number | undefined {
  return backend.sizing && Number(record.options.size);
}

function summarise({ name, mountpoint, record }: Volume): VolumeInfo {
  return { Name: name, Mountpoint: mountpoint, CreatedAt: record.createdAt };
}

function statusOf(store: Store, volume: Volume): Status {
  const { backend, record } = volume;
  const size = sizeOf(volume);
  const inodes = volume.usage?.inodes;
  const holders = holdersOf(volume);
  const stale = holders.filter((holder) => holder.stale === true || volume.health?.dead === true).map(({ id }) => id);
  return {
    ...volume.health?.details,
    Backend: backend.name,
    ...healthOf(store, volume, stale.length),
    Options: maskedOptions(backend, record.options),
    Size: size === undefined ? 'unlimited' : formatSize(size),
    SizeBytes: size,
    UsedBytes: volume.usage?.used,
    Inodes: inodes && inodes.used + inodes.free,
    UsedInodes: inodes?.used,
    Holders: holders.length,
    HolderIDs: holders.map(({ id }) => id),
    HoldersNeedingRestart: stale.length > 0 ? stale : undefined,
    Snapshots: volume.snapshots.length,
    LastBackupAt: backupRecordOf(store, volume)?.succeededAt,
    RemoveDeletesData: backend.storage?.deletes !== undefined,
    RemoveDeletes: backend.storage?.deletes ?? 'nothing',
  };
}
