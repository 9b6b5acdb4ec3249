// Each kind of store, and what tsvol says when one fails.
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { adminOf } from '../support/admin.js';
import { run, scratch, sh, start, until } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { processes } from '../support/leftovers.js';
import { fileWith, PASSWORD, repositoryAt, seedRepository, trustSshd } from '../support/restic.js';
import { requireS3, startS3 } from '../support/s3.js';
import { startSshd } from '../support/sshd.js';
import { get, MiB, put } from '../support/volumes.js';

let daemon, admin;
beforeAll(async () => {
  daemon = await startDaemon({ env: { TSVOL_TRASH: '0', TSVOL_LOG_LEVEL: 'debug' } });
  admin = adminOf(daemon);
});
afterAll(() => daemon.close());

const backUp = (name) => admin.call('backup.create', { name });

async function create(name, { options }) {
  await daemon.create(name, options);
  await put(daemon, name, { file: name });
}

/** Also watches the command lines for the secrets. */
async function roundTrip(name, repository, secrets = []) {
  const commands = new Set();
  const watch = setInterval(() => processes().forEach((line) => /^\S*restic /.test(line) && commands.add(line)), 20);
  await create(name, repository);
  await backUp(name).finally(() => clearInterval(watch));
  await admin.call('backup.restore', { name, newName: `${name}-back` });
  expect(await get(daemon, `${name}-back`, 'file')).toBe(name);
  expect(commands.size).toBeGreaterThan(0);
  const stored = await sh('cat "$1"/volumes/*/*.json', daemon.root);
  const shown = [...commands, daemon.log(), JSON.stringify(await daemon.status(name)), stored].join();
  for (const secret of [PASSWORD, ...secrets]) expect(shown).not.toContain(secret);
}

test('SFTP, also for an sshfs volume, whose password stays out of the backup', async () => {
  const sshd = await startSshd();
  const ssh = await trustSshd(sshd);
  const repository = repositoryAt(ssh.location);
  await roundTrip('sftp', repository);

  const login = { ...sshd.options(join(sshd.home, 'files')), IdentityFile: undefined };
  await sh('install -d -o "$2" "$1/files"', sshd.home, String(sshd.uid));
  await create('remote', { options: { ...login, password: sshd.password, ...repository.options } });
  await backUp('remote');
  expect(await backUp('remote')).toMatchObject({ files: 1, filesRead: 0 });
  expect(JSON.parse(await repository.restic('dump', 'latest', '/tsvol.json')).options).toEqual(repository.options);

  await sh('mv "$1/repo" "$1/away"', sshd.directory);
  await expect(backUp('sftp')).rejects.toThrow(/there is no repository at.*disk is mounted/);
  await expect(backUp('sftp')).rejects.toThrow(/there is no repository at/);
  expect(readdirSync(sshd.directory)).toEqual(['away']);
  await sshd.close();
  await expect(backUp('sftp')).rejects.toThrow(/cannot be reached.*root's ssh/);
  await ssh.close();
});

test('S3', async (context) => {
  requireS3(context);
  const s3 = await startS3();
  const location = `s3:${s3.endpoint}/${s3.bucket}/repo`;
  await create('denied', repositoryAt(location, { ...s3.env, AWS_SECRET_ACCESS_KEY: 'not-the-key' }));
  await expect(backUp('denied')).rejects.toThrow(/denies access.*check its credentials/);
  expect(readdirSync(s3.directory)).toEqual([]);
  await roundTrip('s3', repositoryAt(location, s3.env), [s3.secretKey]);
  await s3.close();
});

test('a REST server, down and up', async () => {
  const [served, secret] = [scratch(), 'p@ss/w:rd#1'];
  const serve = async () => {
    const words = ['--config=/dev/null', 'serve', 'restic', '--addr=127.0.0.1:8471', '--user=me', served];
    const server = start('rclone', words, { env: { RCLONE_PASS: secret } });
    await until(() => fetch('http://127.0.0.1:8471/').then((reply) => reply.text().then(() => true)), server.output);
    return server;
  };
  const login = { RESTIC_REST_USERNAME: 'me', RESTIC_REST_PASSWORD: secret };
  const repository = repositoryAt('rest:http://127.0.0.1:8471/repo', login);
  await create('down', repository);
  await expect(backUp('down')).rejects.toThrow(/cannot be reached \(.*connection refused\)/);
  seedRepository(join(served, 'repo'));
  const server = await serve();
  await roundTrip('rest', repository, [secret, encodeURIComponent(secret)]);
  await server.stop('SIGKILL');
});

test('a directory: a wrong password, a full disk, and one that is not mounted', async () => {
  const disk = scratch();
  await run('mount', ['-t', 'tmpfs', '-o', 'size=2m', 'disk', disk]);
  const repository = repositoryAt(disk);
  seedRepository(disk);
  await roundTrip('local', repository);
  await create('wrong', { options: { ...repository.options, backup_password_file: fileWith('other') } });
  await expect(backUp('wrong')).rejects.toThrow(/the password does not open the repository/);

  await put(daemon, 'local', { large: randomBytes(3 * MiB) });
  await expect(backUp('local')).rejects.toThrow(/the store of the repository .* is full/);
  await daemon.restart();
  admin = adminOf(daemon);
  expect(await daemon.cli('ls')).toMatch(/^local .* warning +20\d\d-[^]*^local: its last backup failed: .* is full/m);
  await sh('cat /dev/zero > "$1/filler" 2>/dev/null || true', disk);
  await admin.call('backup.restore', { name: 'local', newName: 'from-full' });
  await run('mount', ['-o', 'remount,ro', disk]);
  await admin.call('backup.restore', { name: 'local', newName: 'from-read-only' });

  await run('umount', [disk]);
  await create('newcomer', repository);
  for (const name of ['local', 'newcomer']) await expect(backUp(name)).rejects.toThrow(/there is no repository at/);
  expect(readdirSync(disk)).toEqual([]);
});

test('no first repository is made where a disk should be, or among other files', async () => {
  const [listed, crowded] = [join(scratch(), 'a disk'), scratch()];
  const dangling = join(scratch(), 'link');
  symlinkSync(join(scratch(), 'disk'), dangling);
  mkdirSync(listed);
  writeFileSync(join(crowded, 'letter'), '');
  await run('mount', ['--bind', fileWith(`LABEL=b ${listed.replace(' ', '\\040')}/ ext4 nofail 0 0\n`), '/etc/fstab']);
  for (const [location, reason] of [
    [join(listed, 'repo'), /which \/etc\/fstab lists; mount its disk/],
    ['/run/media/repo', /no disk is mounted for it under \/run\/media/],
    [join(scratch(), 'disk/repo'), /disk does not exist/],
    [dangling, /leads nowhere/],
    [join(dangling, 'repo'), /link does not exist/],
    [crowded, /the directory has other files/],
  ]) {
    await create('first', repositoryAt(location));
    await expect(backUp('first')).rejects.toThrow(reason);
    expect(existsSync(join(location, 'keys'))).toBe(false);
    await daemon.remove('first');
  }
  await run('umount', ['/etc/fstab']);
});

test('without restic only backups are lost', async () => {
  const hide = 'for path in $(type -ap restic); do mount --bind /dev/null $path; done; exec "$@"';
  const bare = await startDaemon({ wrapper: ['unshare', '--mount', 'bash', '-c', hide, 'bash'] });
  await bare.create('v', { ...repositoryAt().options, backup_every: '1s' });
  await put(bare, 'v', { file: 'kept' });
  await expect
    .poll(async () => (await bare.status('v')).Problem)
    .toMatch(/restic is not installed; install the restic/);
  await bare.close();
});
