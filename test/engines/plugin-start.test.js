// The managed plugin while its daemon is slow to start, has crashed, or cannot start at all.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { attempt, until } from '../support/commands.js';
import { TSVOL } from '../support/daemon.js';
import { hasWaitingCall, startDocker } from '../support/docker.js';
import { buildPlugin, startPlugin } from '../support/plugin.js';

/** While this host file exists, the plugin's Node does not get as far as tsvol. */
const HOLD = '/var/lib/hold';
const WAIT = `const pause = new Int32Array(new SharedArrayBuffer(4));
  while (require('fs').existsSync('/host${HOLD}')) Atomics.wait(pause, 0, 0, 50);`;

let docker, plugin;
beforeAll(async () => {
  let directory;
  [docker, directory] = await Promise.all([startDocker(), buildPlugin()]);
  const command = join(directory, 'rootfs/opt/tsvol/bin/tsvol.js');
  writeFileSync(command, readFileSync(command, 'utf8').replace('\n', `\n${WAIT}\n`));
  plugin = await startPlugin(docker, { directory });
  await docker.volume('pgdata');
  await docker.sh('pgdata:/p', 'echo real > /p/file');
});
afterAll(async () => {
  rmSync(HOLD, { force: true });
  await docker?.tryCli('plugin', 'rm', '--force', 'tsvol');
  await docker?.close();
});

test('it is enabled before Node has started, and a container waits for the real volume', async () => {
  await docker.cli('plugin', 'disable', '--force', 'tsvol');
  writeFileSync(HOLD, '');
  await docker.cli('plugin', 'enable', 'tsvol');
  const read = docker.sh('pgdata:/p', 'cat /p/file');
  rmSync(HOLD);
  expect(await read).toBe('real');
});

test('a call that comes between a crash and the next start waits', async () => {
  writeFileSync(HOLD, '');
  const crashed = plugin.daemonPid();
  process.kill(crashed, 'SIGKILL');
  await until(() => plugin.daemonPid() !== crashed);
  const read = docker.sh('pgdata:/p', 'cat /p/file');
  await until(() => hasWaitingCall('--listening'));
  rmSync(HOLD);
  expect(await read).toBe('real');
});

test('calls fail while the daemon ends at every start, and doctor points to the log', async () => {
  await docker.cli('plugin', 'disable', '--force', 'tsvol');
  await docker.cli('plugin', 'set', 'tsvol', 'TSVOL_TRASH=soon');
  await docker.cli('plugin', 'enable', 'tsvol');
  expect(await attempt(process.execPath, [TSVOL, 'ls'])).toMatchObject({ code: 1 });
  const doctor = await attempt(process.execPath, [TSVOL, 'doctor']);
  expect(doctor).toMatchObject({ code: 1, stdout: expect.stringMatching(/^daemon +failed .*grep plugin=/m) });
  expect(docker.log()).toMatch(/TSVOL_TRASH: .*soon.* plugin=/);
});
