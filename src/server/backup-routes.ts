/** The admin API for backups. docs/api.md describes it. */
import { defaultBackend } from '../backends/registry.js';
import { checkBackups, findBackups } from '../volumes/backups/browse.js';
import { createBackup } from '../volumes/backups/create.js';
import { restoreBackup } from '../volumes/backups/restore.js';
import { type RepositoryOptions, repositoryOptionsOf } from '../volumes/options/backup-options.js';
import { decodeOptions, type GivenOptions } from '../volumes/options/parse-options.js';
import { warningsOf } from '../volumes/state/jobs.js';
import { callerOf, fields, OPTIONS, STRING } from './request.js';
import { type Route, route } from './route.js';

export interface RepositoryFields {
  repo?: string;
  passwordFile?: string;
  envFile?: string;
}

type Search = RepositoryFields & { name?: string };

const REPOSITORY = { repo: STRING, passwordFile: STRING, envFile: STRING };

export const backupRoutes: Record<string, Route> = {
  '/v1/backup.create': route(fields<{ name: string }>({ name: STRING }), ({ name }, { store, response }) =>
    store.jobs.run({ volume: name, what: 'a backup', caller: callerOf(response) }, async (job) => ({
      ...(await createBackup(store, name, job)),
      warnings: warningsOf(job),
    })),
  ),
  '/v1/backup.list': route(fields<Search>({}, { name: STRING, ...REPOSITORY }), async (body, { store, response }) => {
    const found = await findBackups(store, { name: body.name, given: decode(body) }, callerOf(response));
    return { backups: found.map(({ backup }) => backup) };
  }),
  '/v1/backup.check': route(
    fields<Search & { quick?: boolean }>({}, { name: STRING, quick: { type: 'boolean' }, ...REPOSITORY }),
    ({ name, quick = false, ...body }, { store, response }) =>
      store.jobs.run({ volume: name ?? '', what: 'a check of backups', caller: callerOf(response) }, async (job) => ({
        repositories: await checkBackups(store, { name, quick, given: decode(body) }, job),
      })),
  ),
  '/v1/backup.restore': route(
    fields<RepositoryFields & { name: string; id?: string; newName?: string; options?: GivenOptions | null }>(
      { name: STRING },
      { id: STRING, newName: STRING, options: OPTIONS, ...REPOSITORY },
    ),
    ({ name, id, newName = name, options, ...body }, { store, response }) =>
      store.jobs.run({ volume: newName, what: 'a restore', caller: callerOf(response) }, async (job) => {
        const request = { name, id, newName, overrides: options ?? {}, given: decode(body) };
        return { name: newName, backup: await restoreBackup(store, request, job), warnings: warningsOf(job) };
      }),
  ),
};

function decode({ repo, passwordFile, envFile }: RepositoryFields): RepositoryOptions {
  const texts = repositoryOptionsOf({
    backup_repo: repo,
    backup_password_file: passwordFile,
    backup_env_file: envFile,
  });
  return repositoryOptionsOf(decodeOptions(defaultBackend, new Map(Object.entries(texts))));
}
