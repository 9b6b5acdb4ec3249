/** Finds, lists and checks backups. None of it needs the volume to exist. */
import { type RepositoryOptions, repositoryOptionsOf } from '../options/backup-options.js';
import { checkName } from '../options/names.js';
import type { Job } from '../state/jobs.js';
import type { Store } from '../state/store.js';
import { type Backup, byAge, readBackups } from './contents.js';
import { inTurn } from './queue.js';
import { openRepository, type Repository } from './repository.js';
import { runRestic } from './restic.js';

export interface Search {
  /** A volume, which may be gone. */
  name?: string;
  /** Comes before the volume's options and the daemon's defaults. */
  given: RepositoryOptions;
}

export interface Found {
  backup: Backup;
  repository: Repository;
  options: RepositoryOptions;
}

/** Oldest first. A volume that exists also has the backups from before it was renamed. */
export async function findBackups(store: Store, search: Search, signal: AbortSignal): Promise<Found[]> {
  const { name } = search;
  const id = name === undefined ? undefined : store.volumes.get(name)?.record.id;
  const found: Found[] = [];
  for (const options of repositoriesFor(store, search)) {
    const repository = await openRepository(store, options);
    for (const backup of await readBackups(repository, signal)) {
      if (name === undefined || backup.volume === name || backup.volumeId === id) {
        found.push({ backup, repository, options });
      }
    }
  }
  return found.sort((one, other) => byAge(one.backup, other.backup));
}

/** Returns the repositories, all of them sound, or throws. Unless it is `quick`, it reads all of their data. */
export async function checkBackups(store: Store, search: Search & { quick: boolean }, job: Job): Promise<string[]> {
  const checked: string[] = [];
  for (const options of repositoriesFor(store, search)) {
    const repository = await openRepository(store, options);
    const args = ['check', ...(search.quick ? [] : ['--read-data'])];
    await inTurn(store, job, () => runRestic(repository, args, { signal: job.signal, background: true }));
    checked.push(repository.location);
  }
  return checked;
}

/** The one that is given, or else the volume's, or else the daemon's default and those of all volumes. */
function repositoriesFor({ volumes, backupDefaults }: Store, { name, given }: Search): RepositoryOptions[] {
  if (name !== undefined) checkName(name);
  const own = name === undefined ? undefined : volumes.get(name)?.record.options;
  const all = [...volumes.values()].map(({ record }) => repositoryOptionsOf(record.options, backupDefaults));
  const location = repositoryOptionsOf(given, own, own && backupDefaults).backup_repo;
  const candidates = [repositoryOptionsOf(own, backupDefaults), ...all];
  const locations = location === undefined ? candidates.flatMap(({ backup_repo }) => backup_repo ?? []) : [location];
  const settingsOf = (one?: string): RepositoryOptions =>
    repositoryOptionsOf(given, candidates.find(({ backup_repo }) => backup_repo === one) ?? candidates[0]);
  // With none, opening it says what is missing.
  return locations.length === 0 ? [settingsOf()] : [...new Set(locations)].map(settingsOf);
}
