import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { projectPath, run, scratch, start } from './commands.js';

export const PASSWORD = 'correct horse battery';

export function fileWith(content) {
  const path = join(scratch(), 'file');
  writeFileSync(path, content, { mode: 0o600 });
  return path;
}

/** A repository that need not exist yet, as tsvol is told of it and as restic by hand reaches it. */
export function repositoryAt(location = join(scratch(), 'repo'), variables) {
  const passwordFile = fileWith(`${PASSWORD}\n`);
  const lines = Object.entries(variables ?? {}).map((pair) => `${pair.join('=')}\n`);
  const envFile = variables && fileWith(lines.join(''));
  const env = { ...variables, RESTIC_REPOSITORY: location, RESTIC_PASSWORD_FILE: passwordFile };
  const restic = (...words) => run('restic', words, { env });
  return {
    location,
    env,
    options: {
      backup_repo: location,
      backup_password_file: passwordFile,
      ...(envFile && { backup_env_file: envFile }),
    },
    /** For the admin API. */
    fields: { repo: location, passwordFile, envFile },
    flags: ['--repo', location, '--password-file', passwordFile, ...(envFile ? ['--env-file', envFile] : [])],
    restic,
    startRestic: (...words) => start('restic', words, { env }),
    snapshots: async () => JSON.parse(await restic('snapshots', '--json', '--no-lock')),
  };
}

/** Makes an empty repository whose key has next to no scrypt work, where restic's own take half a second to open. */
export function seedRepository(directory) {
  cpSync(projectPath('test/support/quick-repository'), directory, { recursive: true });
  for (const name of ['data', 'index', 'locks', 'snapshots']) mkdirSync(join(directory, name));
}

export function quickRepository() {
  const repository = repositoryAt();
  seedRepository(repository.location);
  return repository;
}

/** Lets ssh on the private host log in to `sshd` with no further word, as an administrator would set it up. */
export async function trustSshd(sshd) {
  const known = fileWith(`[${sshd.address}]:${sshd.port} ${sshd.hostKey()}\n`);
  const config = fileWith(`IdentityFile ${sshd.identityFile}\nUserKnownHostsFile ${known}\n`);
  await run('mount', ['--bind', config, '/etc/ssh/ssh_config']);
  return {
    location: `sftp://${sshd.user}@${sshd.address}:${sshd.port}/${sshd.directory}/repo`,
    close: () => run('umount', ['/etc/ssh/ssh_config']),
  };
}
