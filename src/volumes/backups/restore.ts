/** Makes a new volume of a backup, whole or not at all. */
import { hostname } from 'node:os';
import type { Backend } from '../../backends/backend.js';
import { hostPath, type Options } from '../../backends/option-kinds.js';
import { backendNamed, defaultBackend } from '../../backends/registry.js';
import { quote, TsvolError } from '../../common/errors.js';
import { buildVolume, type Plan } from '../lifecycle/build.js';
import { writeContent } from '../lifecycle/write-content.js';
import { isBackupOption, REPOSITORY_OPTIONS } from '../options/backup-options.js';
import { checkName } from '../options/names.js';
import { optionTableOf } from '../options/option-table.js';
import {
  chosenBackend,
  decodeOptions,
  type GivenOptions,
  type OptionTexts,
  readOptions,
  settleOptions,
} from '../options/parse-options.js';
import { snapshotsOf } from '../snapshots/find-snapshot.js';
import { findVolume } from '../state/find-volume.js';
import type { Job } from '../state/jobs.js';
import { locked } from '../state/locking.js';
import type { Store } from '../state/store.js';
import { findBackups, type Found, type Search } from './browse.js';
import { type Backup, isManifest, type Manifest, MANIFEST, shortId } from './contents.js';
import { fetchFiles } from './fetch-files.js';
import { rememberRepository } from './initialise.js';
import { runRestic } from './restic.js';

export interface RestoreRequest extends Required<Search> {
  /** Its start will do. By default the newest whole backup. */
  id?: string;
  newName: string;
  overrides: GivenOptions;
}

export async function restoreBackup(store: Store, request: RestoreRequest, job: Job): Promise<Backup> {
  const { newName: name } = request;
  checkName(name);
  const overrides = readOptions(request.overrides);
  if (overrides.has('from')) throw new TsvolError('INVALID', 'a backup has its own content', { hint: 'drop from' });
  requireFreeName(store, name);
  const found = choose(await findBackups(store, request, job.signal), request, job);
  const { backup, repository } = found;
  await rememberRepository(store, repository);
  const manifest = await readManifest(found, job);
  const { backend, options } = planVolume(store, found, { manifest, overrides }, job);
  await locked(store, name, job, async () => {
    requireFreeName(store, name);
    const fill: Plan['fill'] = (place) =>
      writeContent(store, { backend, place, job }, (content, signal) =>
        fetchFiles(store, repository, { id: backup.id, content }, { ...job, signal }),
      );
    await buildVolume(store, { name, backend, options, origin: manifest, fill }, job.signal);
  });
  store.log.info({ volume: name, backup: shortId(backup.id), from: backup.volume }, 'restored from a backup');
  return backup;
}

function requireFreeName(store: Store, name: string): void {
  if (!findVolume(store, name)) return;
  throw new TsvolError('EXISTS', `a volume named ${name} exists, and a restore never replaces one`, {
    hint: 'give another name with --as, or remove it first',
  });
}

function choose(all: Found[], { name, id = 'latest' }: RestoreRequest, job: Job): Found {
  const hint = `"tsvol backup ls${all.length > 0 ? ` ${name}` : ''}" lists those that there are`;
  if (id !== 'latest') {
    const [match, other] = all.filter(({ backup }) => id !== '' && backup.id.startsWith(id.toLowerCase()));
    if (!match) throw new TsvolError('NOT_FOUND', `${name} has no backup ${quote(id)}`, { hint });
    if (other) throw new TsvolError('INVALID', `several backups begin with ${quote(id)}`, { hint });
    if (match.backup.partial) job.warnings.add('this backup is partial: some files could not be read when it was made');
    return match;
  }
  const own = all.filter(({ backup }) => backup.host === hostname());
  const candidates = own.length > 0 ? own : all;
  const hosts = [...new Set(candidates.map(({ backup }) => quote(backup.host)))];
  if (hosts.length > 1) {
    const cause = `the hosts ${hosts.join(' and ')} each have backups of a volume named ${name}`;
    throw new TsvolError('INVALID', cause, { hint: `give the ID of one; ${hint}` });
  }
  const newest = candidates.findLast(({ backup }) => !backup.partial);
  if (!newest) throw new TsvolError('NOT_FOUND', `${name} has no ${all.length > 0 ? 'whole ' : ''}backup`, { hint });
  const last = all.at(-1)?.backup;
  if (last && last !== newest.backup) {
    job.warnings.add(
      `the newer backup ${shortId(last.id)} was passed over, since it is ${last.host === newest.backup.host ? 'partial' : 'from another host'}`,
    );
  }
  if (candidates.some(({ backup }) => backup.volumeId !== newest.backup.volumeId)) {
    job.warnings.add(`there are also older backups of an earlier volume named ${name}; ${hint}`);
  }
  return newest;
}

async function readManifest({ repository, backup }: Found, { signal }: Job): Promise<Manifest> {
  const text = await runRestic(repository, ['dump', '--no-lock', backup.id, `/${MANIFEST}`], { signal });
  try {
    const manifest: unknown = JSON.parse(text);
    if (isManifest(manifest)) return manifest;
  } catch {
    // The same cure serves.
  }
  throw new TsvolError('UNSUPPORTED', `the backup ${shortId(backup.id)} is not in a form that this tsvol knows`, {
    hint: 'upgrade tsvol, or get its files with "restic restore"',
  });
}

/** No path in a backup is trusted, or need exist on this host: the repository is reached as it was just now. */
function planVolume(
  store: Store,
  found: Found,
  { manifest, overrides }: { manifest: Manifest; overrides: OptionTexts },
  job: Job,
): { backend: Backend; options: Options } {
  const origin = backendNamed(manifest.backend);
  const backend = chosenBackend(overrides) ?? (origin?.snapshots ? origin : defaultBackend);
  snapshotsOf({ backend });
  if (!origin?.snapshots) {
    job.warnings.add(
      `it was a ${quote(manifest.backend)} volume, whose data tsvol does not own, and is now ${backend.name}`,
    );
  }
  const table = optionTableOf(backend);
  const kept: OptionTexts = new Map();
  for (const [key, value] of Object.entries(manifest.options)) {
    if (!Object.hasOwn(table, key)) {
      if (backend === origin) job.warnings.add(`its option ${quote(key)} is not known to this tsvol, and was left out`);
    } else if (key !== 'from' && table[key] !== hostPath && !Object.hasOwn(REPOSITORY_OPTIONS, key)) {
      kept.set(key, String(value));
    }
  }
  const defaults: Options = store.backupDefaults;
  const access = Object.entries(found.options).filter(
    ([key, value]) => key in manifest.options || value !== defaults[key],
  );
  const options = {
    ...decodeOptions(backend, kept),
    ...(Object.keys(manifest.options).some(isBackupOption) && Object.fromEntries(access)),
    ...decodeOptions(backend, overrides),
  };
  return { backend, options: settleOptions(backend, options) };
}
