// rclone volumes in Docker, through the managed plugin, and on Microsoft's emulator of Azure.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { obscure, RCLONES, volumeRclones } from '../../support/cloud.js';
import { run, scratch, sh, start, until } from '../../support/commands.js';
import { startDaemon, TSVOL } from '../../support/daemon.js';
import { startDocker } from '../../support/docker.js';
import { startPlugin } from '../../support/plugin.js';
import { startSshd } from '../../support/sshd.js';
import { get, put } from '../../support/volumes.js';
import { fileWith } from '../../backends/sshfs/rig.js';

/** test/hosts/setup/tree.sh installs it. */
const AZURITE = '/var/cache/tsvol-tests/azurite/node_modules/azurite/dist/src/blob/main.js';

let docker, sshd, plugin;
beforeAll(async () => {
  [docker, sshd] = await Promise.all([startDocker(), startSshd()]);
  plugin = await startPlugin(docker);
});
afterAll(async () => {
  await plugin?.close();
  await docker?.close();
  await sshd?.close();
});

const login = () => ({ host: '127.0.0.1', port: sshd.port, user: sshd.user, key_file: sshd.identityFile });
const onServer = (name) => readFileSync(join(sshd.directory, name), 'utf8');

test("the plugin uses the host's files, copies up, and serves a user that is not root", async () => {
  const lines = Object.entries(login()).map((pair) => pair.join(' = '));
  const rclone_config = fileWith(`[box]\ntype = sftp\n${lines.join('\n')}\n`);
  await docker.volume('files', { remote: 'box:data/files', rclone_config });
  expect(await docker.sh('files:/seeded', 'echo mine >/seeded/new; cat /seeded/file', '--user=1234')).toBe(
    'from the image',
  );
  await expect.poll(() => [onServer('files/new'), onServer('files/file')]).toEqual(['mine\n', 'from the image\n']);
  const archive = join(scratch(), 'out.tar');
  await run(process.execPath, [TSVOL, 'export', 'files', '-o', archive]);
  expect(await sh('tar -tf "$1"', archive)).toContain('new');

  const vault = scratch();
  await docker.volume('vault', { type: 'crypt', 'crypt-remote': vault, 'crypt-password': await obscure('key') });
  await docker.sh('vault:/data', 'echo secret >/data/file');
  await expect.poll(() => sh('ls "$1" | wc -l', vault)).toBe('1');
});

test('uploads that a disabled plugin owed go on once it is enabled', async () => {
  const options = Object.entries(login()).map(([key, value]) => [`sftp-${key}`, value]);
  await docker.volume('owing', { type: 'sftp', path: 'data/owing', ...Object.fromEntries(options) });
  await docker.idle('user', '-v', 'owing:/data');
  await docker.exec('user', 'ls /data');
  await sshd.stop();
  await docker.exec('user', 'echo kept >/data/file');
  await docker.cli('rm', '-f', 'user');
  expect((await docker.tryCli('volume', 'rm', 'owing')).stderr).toContain('tsvol rm --discard owing');
  await docker.cli('plugin', 'disable', '-f', 'tsvol');
  await expect.poll(volumeRclones).toEqual([]);
  await sshd.start();
  await docker.cli('plugin', 'enable', 'tsvol');
  await expect.poll(() => onServer('owing/file')).toBe('kept\n');
});

test.for(Object.entries(RCLONES))('Azure, with %s', async ([, env], { onTestFinished }) => {
  // The emulator's published account, which is the only one that rclone 1.60 can use with it.
  const account = 'devstoreaccount1';
  const key = 'Eby8vdM02xNOcqFlqUwJPLlmEtlCDXJ1OUzFT50uSRZ6IFsuFq2UVErCz4I6tq/K1SZFPTOtr/KBHBeksoGMGw==';
  const flags = [
    '--blobHost=127.0.0.1',
    '--blobPort=10000',
    '--inMemoryPersistence',
    '--skipApiVersionCheck',
    '--disableTelemetry',
    '--silent',
  ];
  const azurite = start(process.execPath, [AZURITE, ...flags], {
    cwd: scratch(),
  });
  onTestFinished(() => azurite.stop('SIGKILL'));
  const [url] = await until(() => /http:\/\/127\.0\.0\.1:[1-9]\d*/.exec(azurite.output()), azurite.output);
  const settings = { 'use-emulator': true, account, key, endpoint: `${url}/${account}` };
  const options = { type: 'azureblob', path: 'container/prefix' };
  for (const [name, value] of Object.entries(settings)) options[`azureblob-${name}`] = value;
  const byHand = (command, path) =>
    run(
      'rclone',
      [
        '--config=/dev/null',
        ...Object.entries(settings).map((pair) => `--azureblob-${pair.join('=')}`),
        command,
        `:azureblob:${path}`,
      ],
      { env },
    );

  const daemon = await startDaemon({ env });
  onTestFinished(daemon.close);
  await expect(daemon.create('v', options)).rejects.toThrow('the bucket "container" does not exist');
  await byHand('mkdir', 'container');
  if (!(await run('rclone', ['version'], { env })).startsWith('rclone v1.60')) {
    await expect(daemon.create('v', { ...options, 'azureblob-key': 'd3Jvbmc=' })).rejects.toThrow(
      'the login was refused',
    );
  }
  await daemon.create('v', options);
  await put(daemon, 'v', { 'a/b': 'a blob' });
  await expect.poll(() => byHand('cat', 'container/prefix/a/b')).toBe('a blob');
  expect(await get(daemon, 'v', 'a/b')).toBe('a blob');
});
