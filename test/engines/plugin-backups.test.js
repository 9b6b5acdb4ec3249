// Backups in the managed plugin, which has its own files and processes.
import { readdirSync, symlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { run, scratch, start, until } from '../support/commands.js';
import { TSVOL } from '../support/daemon.js';
import { startDocker } from '../support/docker.js';
import { startPlugin } from '../support/plugin.js';
import { repositoryAt, trustSshd } from '../support/restic.js';
import { startSshd } from '../support/sshd.js';

// An absolute symlink leads nowhere in the plugin's own root.
const link = join(scratch(), 'link');
symlinkSync(scratch(), link);
const repository = repositoryAt(join(link, 'repo'));

let docker, plugin;
beforeAll(async () => {
  docker = await startDocker();
  const { backup_repo: TSVOL_BACKUP_REPO, backup_password_file: TSVOL_BACKUP_PASSWORD_FILE } = repository.options;
  plugin = await startPlugin(docker, { settings: { TSVOL_BACKUP_REPO, TSVOL_BACKUP_PASSWORD_FILE } });
});
afterAll(async () => {
  await plugin?.close();
  await docker?.close();
});

const tsvol = (...words) => run(process.execPath, [TSVOL, ...words]);
const inContainer = (name, ...command) =>
  docker.cli('run', '--rm', '--network=none', '-v', `${name}:/v`, 'busybox', ...command);

async function create(name, options) {
  const flags = Object.entries(options).map((pair) => `--opt=${pair.join('=')}`);
  await docker.cli('volume', 'create', '--driver=tsvol', ...flags, name);
  await inContainer(name, 'sh', '-c', `echo ${name} > /v/file`);
}

async function roundTrip(name) {
  const made = JSON.parse(await tsvol('backup', 'create', name, '--json'));
  await tsvol('backup', 'restore', name, '--as', `${name}-back`);
  expect(await inContainer(`${name}-back`, 'cat', '/v/file')).toBe(name);
  return made;
}

test("a loop volume in use goes to the default repository, under the host's name", async () => {
  await create('live', { size: '32M' });
  const container = await docker.cli('run', '-d', '--network=none', '-v', 'live:/v', 'busybox', 'sleep', '1d');
  expect(await roundTrip('live').finally(() => docker.cli('rm', '-f', container))).toMatchObject({ pointInTime: true });
  expect(await repository.snapshots()).toMatchObject([{ hostname: hostname() }]);
});

test('the lock of a restic on the host is respected until that is killed', async () => {
  const locks = () => readdirSync(join(repository.location, 'locks')).filter((name) => !name.includes('tmp'));
  const holder = repository.startRestic('check');
  while (locks().length === 0) await new Promise(setImmediate);
  holder.child.kill('SIGSTOP');
  await expect(tsvol('backup', 'create', 'live')).rejects.toThrow(/is locked \(exclusively by PID/);
  await holder.stop('SIGKILL');
  await tsvol('backup', 'create', 'live');
  expect(locks()).toEqual([]);
});

test("SFTP goes through the host's ssh, with its configuration", async () => {
  const sshd = await startSshd();
  const ssh = await trustSshd(sshd);
  await create('sftp', { backup_repo: ssh.location });
  await roundTrip('sftp');
  await Promise.all([ssh.close(), sshd.close()]);
});

test("HTTPS trusts the host's certificates", async () => {
  const [key, certificate] = ['key', 'certificate'].map((name) => join(scratch(), name));
  const subject = ['-subj', '/CN=test', '-addext', 'subjectAltName=IP:127.0.0.1'];
  await run('openssl', [
    'req',
    '-x509',
    '-nodes',
    '-newkey',
    'ed25519',
    '-keyout',
    key,
    '-out',
    certificate,
    ...subject,
  ]);
  const flags = ['--config=/dev/null', '--addr=127.0.0.1:8472', `--key=${key}`, `--cert=${certificate}`];
  const server = start('rclone', ['serve', 'restic', ...flags, scratch()]);
  await until(() => server.output().includes('8472'), server.output);
  await create('https', { backup_repo: 'rest:https://127.0.0.1:8472/' });
  await expect(tsvol('backup', 'create', 'https')).rejects.toThrow(/cannot be reached.*unknown authority/);
  await run('mount', ['--bind', certificate, '/etc/ssl/certs/ca-certificates.crt']);
  await tsvol('backup', 'create', 'https').finally(() => run('umount', ['/etc/ssl/certs/ca-certificates.crt']));
  await server.stop('SIGKILL');
});
