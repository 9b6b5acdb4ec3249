// Replacing the managed plugin: through a registry, and from a build that turns out not to work.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { attempt, projectPath, scratch, start, until } from '../../support/commands.js';
import { startDocker } from '../../support/docker.js';
import { buildPlugin, installedPlugin } from '../../support/plugin.js';

const REPOSITORY = '127.0.0.1:5000/tsvol';

let docker, registry, directory, command;
beforeAll(async () => {
  const config = join(scratch(), 'config.yml');
  const storage = { filesystem: { rootdirectory: scratch() } };
  writeFileSync(config, JSON.stringify({ version: 0.1, storage, http: { addr: '127.0.0.1:5000' } }));
  registry = start('docker-registry', ['serve', config]);
  [docker, directory] = await Promise.all([startDocker(), buildPlugin()]);
  await until(async () => (await fetch('http://127.0.0.1:5000/v2/')).ok, registry.output);
  command = readFileSync(join(directory, 'rootfs/opt/tsvol/bin/tsvol.js'), 'utf8');
});
afterAll(async () => {
  await docker?.tryCli('rm', '-f', 'holder');
  await docker?.tryCli('plugin', 'rm', '-f', 'tsvol');
  await docker?.close();
  await registry?.stop();
});

/** Makes the build another version, whose daemon runs `code` first. */
const changeBuild = (code) =>
  writeFileSync(join(directory, 'rootfs/opt/tsvol/bin/tsvol.js'), command.replace('\n', `\n${code};\n`));
const install = () => attempt(process.execPath, [projectPath('dist/tools/plugin/install.js'), directory]);
const plugins = () => docker.cli('plugin', 'ls', '--format={{.Name}} {{.Enabled}}');

async function expectAllKept() {
  expect(await plugins()).toBe('tsvol:latest true');
  expect(await docker.sh('pgdata:/p', 'cat /p/file')).toBe('kept');
  expect(await docker.cli('volume', 'inspect', '-f{{.Labels.owner}}', 'pgdata')).toBe('shop');
  expect(await docker.cli('plugin', 'inspect', '-f{{.Settings.Env}}', 'tsvol')).toContain('TSVOL_TRASH=1h');
}

// Each test goes on from the one before.
test('it is pushed, installed and upgraded as docs/install.md says', { timeout: 300_000 }, async () => {
  for (const version of ['1', '2']) {
    changeBuild(`console.log('this is version ${version}')`);
    await docker.cli('plugin', 'create', `${REPOSITORY}:${version}`, directory);
    await docker.cli('plugin', 'push', `${REPOSITORY}:${version}`);
    await docker.cli('plugin', 'rm', `${REPOSITORY}:${version}`);
  }
  await docker.cli(
    'plugin',
    'install',
    '--alias=tsvol',
    '--grant-all-permissions',
    `${REPOSITORY}:1`,
    'TSVOL_TRASH=1h',
  );
  await docker.cli('volume', 'create', '-d', 'tsvol', '-o', 'size=32M', '--label=owner=shop', 'pgdata');
  await docker.idle('holder', '-v', 'pgdata:/p');
  expect(docker.log()).toContain('this is version 1');

  await docker.cli('plugin', 'disable', '-f', 'tsvol');
  await docker.cli('plugin', 'upgrade', '--grant-all-permissions', '--skip-remote-check', 'tsvol', `${REPOSITORY}:2`);
  await docker.cli('plugin', 'enable', '--timeout=120', 'tsvol');
  await docker.exec('holder', 'echo kept > /p/file');
  await expectAllKept();
  expect(docker.log()).toContain('this is version 2');
});

test('a build that cannot start leaves the installed plugin running', { timeout: 300_000 }, async () => {
  const plugin = await installedPlugin(docker);
  const daemon = plugin.daemonPid();
  changeBuild('process.exit(1)');
  expect(await install()).toMatchObject({ code: 1, stderr: expect.stringMatching(/not start.*plugin is untouched/) });
  expect(plugin.daemonPid()).toBe(daemon);
  await expectAllKept();
});

test('after a build that fails only on the real root, the earlier plugin is back', { timeout: 300_000 }, async () => {
  changeBuild(`if (process.env.TSVOL_ROOT === '/var/lib/tsvol') process.exit(1)`);
  expect(await install()).toMatchObject({ code: 1, stderr: expect.stringMatching(/not start.*installed again/) });
  await expectAllKept();
});

test('a build that works takes its place', { timeout: 300_000 }, async () => {
  changeBuild(`console.log('this is version 3 on', process.env.TSVOL_ROOT)`);
  expect(await install()).toMatchObject({ code: 0, stderr: '' });
  await expectAllKept();
  expect(docker.log()).toContain('this is version 3 on /var/lib/tsvol');
});
