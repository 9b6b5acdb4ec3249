/** How a volume's backups stand. All of it comes from memory. */
import type { BackupRecord } from '../disk/backup-record.js';
import { repositoryOptionsOf } from '../options/backup-options.js';
import { millisecondsOf } from '../options/option-table.js';
import type { Store, Volume } from '../state/store.js';

/** The schedule's name. */
export const SCHEDULE = 'backup';
/** A backup is overdue when it is late by half its interval, and by at least this. */
const LEAST_DELAY_MS = 60_000;

export function locationOf(store: Store, { record }: Volume): string | undefined {
  return repositoryOptionsOf(record.options, store.backupDefaults).backup_repo;
}

/** Backups to a repository that the volume no longer has do not count. */
export function backupRecordOf(store: Store, volume: Volume): BackupRecord | undefined {
  return volume.backup && volume.backup.repository === locationOf(store, volume) ? volume.backup : undefined;
}

export function backupIntervalOf({ record }: Volume): number | undefined {
  return millisecondsOf(record.options.backup_every);
}

/** Clauses for Health, which itself tells of a scheduled run that has just failed. */
export function backupWarnings(store: Store, volume: Volume): string[] {
  const { problem, succeededAt } = backupRecordOf(store, volume) ?? {};
  const warnings = problem === undefined || volume.scheduleFailures?.has(SCHEDULE) ? [] : [problem];
  const interval = backupIntervalOf(volume) ?? Infinity;
  const age = Date.now() - Date.parse(succeededAt ?? volume.record.createdAt);
  if (age <= interval + Math.max(interval / 2, LEAST_DELAY_MS)) return warnings;
  const last =
    succeededAt === undefined ? 'it has none yet' : `the last whole one is from ${succeededAt.slice(0, 19)}Z`;
  return [...warnings, `its backup is overdue: ${last}; "tsvol backup create" makes one now`];
}

/** Undefined for a volume that has neither a schedule nor a backup. */
export function areBackupsSound(store: Store, volume: Volume): boolean | undefined {
  if (backupIntervalOf(volume) === undefined && !backupRecordOf(store, volume)) return undefined;
  return !volume.scheduleFailures?.has(SCHEDULE) && backupWarnings(store, volume).length === 0;
}
