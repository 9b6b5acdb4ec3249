/** The `backup_*` options, which every backend takes. */
import { hostPath, type OptionKind, type Options } from '../../backends/option-kinds.js';
import { quote, TsvolError } from '../../common/errors.js';

/** Where a repository is and how to get in. The daemon's defaults and the commands' flags have this shape too. */
export type RepositoryOptions = { backup_repo?: string; backup_password_file?: string; backup_env_file?: string };

export const KEEP_ALL = 'all';
const DEFAULT_KEEP = 'daily=7,weekly=4,monthly=6';
const PERIODS = ['last', 'hourly', 'daily', 'weekly', 'monthly', 'yearly'];
const STORES = ['sftp', 's3', 'rest', 'b2', 'azure', 'gs', 'swift', 'rclone'];

/** No error quotes it, since it may have been given with a password. */
const location: OptionKind<string> = {
  schema: { type: 'string', minLength: 1 },
  decode(given) {
    const text = given.trim().replace(/^local:/, '');
    if (text.startsWith('/')) return hostPath.decode(text);
    const store = STORES.find((name) => text.startsWith(`${name}:`) && text.length > name.length + 1);
    if (store === undefined || /\p{Cc}/u.test(text)) {
      throw new TsvolError('INVALID', 'it is not a restic repository', {
        hint: 'write it like /mnt/backup/restic, sftp:user@host:/path, s3:https://host/bucket or rest:https://host/name',
      });
    }
    if (holdsPassword(store, text.slice(store.length + 1))) {
      throw new TsvolError('INVALID', 'it holds a password, which Docker and tsvol would store and show', {
        hint: 'put the credentials in backup_env_file, for a REST server as RESTIC_REST_USERNAME and RESTIC_REST_PASSWORD',
      });
    }
    return text;
  },
};

function holdsPassword(store: string, address: string): boolean {
  if (store === 'rclone') return /^[^:]*:?[^:]*,\w*(pass|secret|key|token)\w*=/i.test(address);
  // The short form for SFTP is host:path, and a path may have an @.
  if (store === 'sftp') return /^\/\/[^/@:]*:[^/]*@/.test(address);
  return /^[^/@:]*:(?!\d*\/).*@/.test(address.replace(/^(https?:)?\/\//, ''));
}

/** Kept as "daily=7,weekly=4", in the order of `PERIODS`. */
const retention: OptionKind<string> = {
  schema: { type: 'string', pattern: `^(${KEEP_ALL}|((${PERIODS.join('|')})=[1-9][0-9]*(,|$))+)$` },
  decode(given) {
    const text = given.trim().toLowerCase();
    if (text === KEEP_ALL) return text;
    const refuse = (fault: string): TsvolError =>
      new TsvolError('INVALID', `${quote(given)} ${fault}`, {
        hint: `write it like ${DEFAULT_KEEP}, from ${PERIODS.join(', ')}; or give ${KEEP_ALL}`,
      });
    const counts = new Map<string, number>();
    const rules = text.replace(/(--)?keep-/g, '').replace(/(?<=[a-z])(\s*[=:]\s*|\s+)(?=\d)/g, '=');
    for (const rule of rules.split(/[\s,]+/).filter(Boolean)) {
      const match = /^(?:([a-z]+)=)?(\d{1,6})$/.exec(rule);
      const period = match?.[1] ?? 'last';
      if (!match || !PERIODS.includes(period)) throw refuse('is not understood');
      if (counts.has(period)) throw refuse(`has ${period} twice`);
      counts.set(period, Number(match[2]));
    }
    const kept = PERIODS.filter((period) => counts.get(period));
    if (kept.length === 0) throw refuse('would keep nothing');
    return kept.map((period) => `${period}=${counts.get(period) ?? 0}`).join(',');
  },
};

export const REPOSITORY_OPTIONS = { backup_repo: location, backup_password_file: hostPath, backup_env_file: hostPath };
export const RETENTION_OPTION = { backup_keep: retention };

export function isBackupOption(key: string): boolean {
  return key.startsWith('backup_');
}

/** Picks the `backup_*` options out of a volume's, and fills in their defaults. */
export function settleBackupOptions(decoded: Options): Options {
  const given = Object.fromEntries(Object.entries(decoded).filter(([key]) => isBackupOption(key)));
  if (given.backup_every !== undefined) return { ...given, backup_keep: given.backup_keep ?? DEFAULT_KEEP };
  if (given.backup_keep === undefined) return given;
  throw new TsvolError('INVALID', 'backup_keep has no schedule to prune', { hint: 'add backup_every=24h' });
}

/** Each setting comes from the first of `sources` that has it. */
export function repositoryOptionsOf(...sources: (Options | undefined)[]): RepositoryOptions {
  const first = (key: string): unknown => sources.find((source) => source?.[key] !== undefined)?.[key];
  const entries = Object.keys(REPOSITORY_OPTIONS).map((key) => [key, first(key)] as const);
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

export function isDirectoryRepository(repository: string): boolean {
  return repository.startsWith('/');
}
