/** Checks the `backup_*` options against the host, and reads the files that they name. */
import type { Options } from '../../backends/option-kinds.js';
import { refuseOverlap } from '../../backends/shared/host-directory.js';
import { readTextFile } from '../../backends/shared/text-file.js';
import { quote, TsvolError } from '../../common/errors.js';
import {
  isBackupOption,
  isDirectoryRepository,
  type RepositoryOptions,
  repositoryOptionsOf,
} from './backup-options.js';

export interface Access {
  location: string;
  /** A host path. */
  passwordFile: string;
  /** From the env file. */
  variables: Record<string, string>;
}

interface Daemon {
  layout: { root: string };
  backupDefaults: RepositoryOptions;
}

/** For a volume's settled options, before they are stored. It does not contact the repository. */
export async function checkBackupOptions({ layout, backupDefaults }: Daemon, options: Options): Promise<void> {
  if (!Object.keys(options).some(isBackupOption)) return;
  await readAccess(repositoryOptionsOf(options, backupDefaults), layout.root);
}

export async function readAccess(options: RepositoryOptions, root: string): Promise<Access> {
  const { backup_repo: location, backup_password_file: passwordFile, backup_env_file: envFile } = options;
  if (location === undefined) throw lacking('repository', 'repo');
  if (passwordFile === undefined) throw lacking('password', 'password_file');
  if (isDirectoryRepository(location)) {
    await refuseOverlap('backup_repo', location, root).catch((cause: unknown) => {
      if (!(cause instanceof TsvolError)) throw cause;
      throw new TsvolError(cause.code, cause.message, { hint: 'give a directory on another disk', cause });
    });
  }
  if ((await readTextFile('backup_password_file', passwordFile)).trim() === '') {
    throw new TsvolError('INVALID', `backup_password_file ${quote(passwordFile)} is empty`, {
      hint: 'put a password in it, and keep a copy off this host',
    });
  }
  return { location, passwordFile, variables: envFile === undefined ? {} : await readEnvFile(envFile) };
}

function lacking(what: string, key: string): TsvolError {
  return new TsvolError('INVALID', `no ${what} is set for backups`, {
    hint: `give the option backup_${key}, the daemon's TSVOL_BACKUP_${key.toUpperCase()}, or --${key.replace('_', '-')} to ls, check and restore`,
  });
}

/** Takes the files that people keep for a shell or for systemd, but expands nothing. */
async function readEnvFile(path: string): Promise<Record<string, string>> {
  const lines = (await readTextFile('backup_env_file', path)).split('\n').map((line) => line.trim());
  const entries = lines.flatMap((line, index) => {
    if (line === '' || line.startsWith('#')) return [];
    const [, name, rest = ''] = /^(?:export\s+)?([A-Za-z_]\w*)\s*=\s*([^\0]*)$/.exec(line) ?? [];
    const value = /^["']/.test(rest) ? /^(["'])(.*?)\1(\s+#.*)?$/.exec(rest)?.[2] : rest.replace(/\s+#.*/, '');
    if (name !== undefined && value !== undefined) return [[name, value] as const];
    throw new TsvolError('INVALID', `line ${index + 1} of backup_env_file ${quote(path)} is not NAME=value`, {
      hint: 'write one variable on each line, and close any quote',
    });
  });
  return Object.fromEntries(entries);
}
