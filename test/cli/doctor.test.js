import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { attempt, run } from '../support/commands.js';
import { DOCKER_SOCKET, startDaemon, TSVOL } from '../support/daemon.js';
import { startDocker } from '../support/docker.js';

let docker;
beforeAll(async () => {
  docker = await startDocker();
});
afterAll(() => docker?.close());

/** The exit status, and "status: detail" for each check. */
async function doctor(...flags) {
  const { code, stdout } = await attempt(process.execPath, [TSVOL, 'doctor', '--json', ...flags]);
  const { findings } = JSON.parse(stdout);
  return { code, ...Object.fromEntries(findings.map(({ name, status, detail }) => [name, `${status}: ${detail}`])) };
}

async function serve(options) {
  const daemon = await startDaemon(options);
  onTestFinished(() => daemon.stop());
  return daemon;
}

function writeForTest(path, text) {
  writeFileSync(path, text);
  onTestFinished(() => rmSync(path));
}

test('with no daemon, it says how to start one and tries the backends itself', async () => {
  expect(await doctor()).toMatchObject({
    code: 1,
    daemon: expect.stringMatching(/^failed: tsvol is not running.*sudo tsvol serve/),
    docker: expect.stringMatching(/^failed: it finds no driver named tsvol/),
    'loop xfs': 'ok: ',
  });
});

test('a sound host passes, and a Podman that is not set up is only a warning', async () => {
  await serve({ socket: DOCKER_SOCKET });
  expect(await doctor()).toMatchObject({
    code: 0,
    docker: `ok: finds ${DOCKER_SOCKET}`,
    podman: expect.stringMatching(/^warning: .*\[engine.volume_plugins\]/),
  });
  expect(await run(process.execPath, [TSVOL, 'doctor'])).toMatch(/^overlay +ok$/m);
});

test("what the daemon lacks is reported with its cure, though the doctor's own process has it", async () => {
  const script = 'mount --bind /dev/null "$(command -v mkfs.xfs)"; exec "$@"';
  const hidden = await serve({ wrapper: ['unshare', '--mount', 'sh', '-ec', script, 'sh'] });
  expect(await doctor('--socket', hidden.socket)).toMatchObject({
    code: 1,
    'loop ext4': 'ok: ',
    'loop xfs': 'failed: mkfs.xfs is not installed; install the xfsprogs package',
  });
  const weak = await serve({ wrapper: ['setpriv', '--bounding-set=-sys_admin'] });
  expect(await doctor('--socket', weak.socket)).toMatchObject({
    dir: 'ok: ',
    overlay: expect.stringContaining('CAP_SYS_ADMIN'),
  });
});

test('a socket that a killed daemon left is named', async () => {
  await (await serve({ socket: DOCKER_SOCKET })).stop('SIGKILL');
  expect((await doctor()).docker).toMatch(/^failed: .*tsvol.sock, where nothing answers.*delete that file/);
  rmSync(DOCKER_SOCKET);
});

test("a spec file and Podman's configuration are followed", async () => {
  const daemon = await serve();
  mkdirSync('/etc/docker/plugins', { recursive: true });
  writeForTest('/etc/docker/plugins/tsvol.spec', `unix://${daemon.socket}\n`);
  const podman = `[engine.volume_plugins]\r\n# tsvol = "/old.sock"\r\ntsvol='${daemon.socket}'\r\n`;
  writeForTest('/etc/containers/containers.conf', podman);
  expect(await doctor('--socket', daemon.socket)).toMatchObject({
    code: 0,
    docker: 'ok: finds /etc/docker/plugins/tsvol.spec',
    podman: `ok: finds ${daemon.socket}`,
  });
  // Docker agrees.
  await docker.volume('found');
  await docker.cli('volume', 'rm', 'found');

  await daemon.stop();
  expect((await doctor()).podman).toMatch(/^failed: nothing answers/);
});

test('a volume that a local one hides is named, and the cure brings it back', async () => {
  // Docker keeps the address at which it first found the driver.
  await docker.restart();
  await docker.sh('pgdata:/p', 'echo stray > /p/file');
  await docker.cli('volume', 'create', 'unrelated');
  const daemon = await serve({ socket: DOCKER_SOCKET });
  for (const name of ['pgdata', 'visible']) await daemon.create(name);
  writeFileSync(`${daemon.root}/volumes/pgdata/data/file`, 'real');

  const findings = await doctor();
  expect(Object.keys(findings).filter((name) => name.startsWith('volume'))).toEqual(['volume pgdata']);
  expect(findings.code).toBe(1);
  expect(findings['volume pgdata']).toMatch(
    `${docker.dataRoot}/volumes/pgdata/_data, and run "docker volume rm pgdata"`,
  );
  await docker.cli('volume', 'rm', 'pgdata');
  expect(await docker.sh('pgdata:/p', 'cat /p/file')).toBe('real');
  expect((await doctor()).code).toBe(0);
});

test('an engine that is stopped, or has no docker command, is not called missing', async () => {
  const hide = 'for path in $(type -ap docker); do mount --bind /dev/null "$path"; done; exec "$@"';
  const command = ['--mount', 'bash', '-ec', hide, 'bash', process.execPath, TSVOL, 'doctor'];
  const { stdout } = await attempt('unshare', command, { env: { DOCKER_HOST: 'unix:///run/stopped.sock' } });
  expect(stdout).toMatch(/^docker +warning +it is installed, but does not answer at \/run\/stopped.sock; start it/m);
  expect(stdout).toMatch(/^docker command +warning .*docker-cli package/m);
});
