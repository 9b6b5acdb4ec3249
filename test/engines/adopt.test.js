import { readdirSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { LONG } from '../faults/settings.js';
import { projectPath, scratch, sh } from '../support/commands.js';
import { DOCKER_SOCKET, startDaemon } from '../support/daemon.js';
import { startDocker } from '../support/docker.js';
import { describeExactly, writeRandomTree } from '../support/trees.js';
import { describeTree, get, mounted, writeAwkwardTree } from '../support/volumes.js';

let daemon, docker, control;
beforeAll(async () => {
  control = join(scratch(), 'control');
  const env = { NODE_OPTIONS: `--require "${projectPath('test/faults/interrupt.cjs')}"`, INTERRUPT_SOCKET: control };
  [daemon, docker] = await Promise.all([startDaemon({ socket: DOCKER_SOCKET, env }), startDocker()]);
});
afterEach(removeAll);
afterAll(async () => {
  await docker?.close();
  await daemon?.close();
});

async function removeAll() {
  const containers = (await docker.cli('ps', '-aq')).split('\n').filter(Boolean);
  if (containers.length > 0) await docker.cli('rm', '-f', ...containers);
  await sh('find "$1" -execdir chattr -ia {} + 2>/dev/null || true', join(docker.dataRoot, 'volumes'));
  for (const name of (await docker.cli('volume', 'ls', '-q')).split('\n').filter(Boolean))
    await docker.cli('volume', 'rm', name);
}

const inspect = async (name) => JSON.parse(await docker.cli('volume', 'inspect', name))[0];
const LABELS = { team: 'shop' };

async function makeLocal(name) {
  await docker.cli('volume', 'create', '--label=team=shop', name);
  const { Mountpoint } = await inspect(name);
  writeFileSync(join(Mountpoint, 'file'), 'precious');
  return Mountpoint;
}

test('a local volume is copied exactly, converted, and left as it is', async () => {
  const path = await makeLocal('db');
  await writeRandomTree(path, 7);
  const original = await describeExactly(path);
  expect(await daemon.cli('adopt', 'db', '-o', 'size=64M')).toBe('db-tsvol is a verified copy of db.');
  expect([await mounted(daemon, 'db-tsvol', describeExactly), await describeExactly(path)]).toEqual([
    original,
    original,
  ]);
  expect([(await daemon.status('db-tsvol')).Backend, (await inspect('db')).Driver]).toEqual(['loop', 'local']);
});

test('a copy into a pool keeps a name of its own', async () => {
  await makeLocal('db');
  const pool = scratch();
  await daemon.cli('pool', 'init', pool);
  const adopt = (...words) => daemon.cli('adopt', 'db', ...words, '-o', `pool=${pool}`, '-o', 'size=16M');
  await expect(adopt('--replace')).rejects.toThrow(/leave out --replace/);
  expect(readdirSync(join(pool, 'volumes'))).toEqual([]);
  await adopt('moved');
  expect(await get(daemon, 'moved', 'file')).toBe('precious');
});

test('a volume that its driver must mount is read through a container, which goes again', async () => {
  const device = scratch();
  await writeAwkwardTree(device);
  await docker.cli('volume', 'create', '-o', 'type=none', '-o', 'o=bind', '-o', `device=${device}`, 'bound');
  await daemon.cli('adopt', 'bound', 'copy');
  expect(await mounted(daemon, 'copy', describeTree)).toBe(await describeTree(device));
  expect([await docker.cli('ps', '-aq'), await docker.cli('images', '--format={{.Repository}}')]).toEqual([
    '',
    'busybox',
  ]);
});

test('it refuses a volume that is in use, missing or ours, and a copy that differs', async () => {
  const path = await makeLocal('db');
  await docker.volume('ours');
  await docker.idle('server', '-v', 'db:/d');
  await expect(daemon.cli('adopt', 'db')).rejects.toThrow(/running containers have it: server; stop them/);
  await expect(daemon.cli('adopt', 'nothing')).rejects.toThrow(/Docker has no such volume/);
  await expect(daemon.cli('adopt', 'ours')).rejects.toThrow(/is a tsvol volume already/);
  await docker.cli('stop', 'server');
  await expect(daemon.cli('adopt', 'db', 'ours')).rejects.toThrow(/tsvol has a volume named ours/);
  await expect(daemon.cli('adopt', 'db', '--replace')).rejects.toThrow(
    /copy is ready.*still refer to the original: server/,
  );
  await docker.cli('rm', 'server');
  await sh(
    'cd "$1"; cp -p file ../times; printf P | dd of=file conv=notrunc status=none; touch -r ../times file',
    path,
  );
  await expect(daemon.cli('adopt', 'db', '--replace')).rejects.toThrow(
    /not the same as the original: they differ at "file"/,
  );
  expect([(await inspect('db')).Driver, await get(daemon, 'db-tsvol', 'file')]).toEqual(['local', 'precious']);
});

test('after --replace, Compose takes the volume for its own', async () => {
  const project = scratch();
  const compose = (volume, ...words) => {
    const service = {
      image: 'busybox',
      network_mode: 'none',
      command: ['sh', '-c', 'echo run >> /d/log; wc -l /d/log'],
      volumes: ['data:/d'],
    };
    writeFileSync(
      join(project, 'docker-compose.yml'),
      JSON.stringify({ version: '3.8', services: { service }, volumes: { data: volume } }),
    );
    return sh('cd "$1"; shift; docker-compose --project-name=shop "$@" 2>&1', project, ...words);
  };
  await compose({}, 'up', '--exit-code-from=service');
  await compose({}, 'down');
  expect(await daemon.cli('adopt', 'shop_data', '--replace', '-o', 'size=32M')).toBe(
    'shop_data is now a tsvol volume.',
  );
  const ours = { driver: 'tsvol', driver_opts: { size: '32M' } };
  const output = await compose(ours, 'up', '--exit-code-from=service');
  expect(output).toContain('2 /d/log');
  expect(output).not.toMatch(/not created by|already exists/);
  await compose(ours, 'down', '-v');
  expect(await daemon.names()).toEqual([]);
});

test('after a kill at any step, a repeated command finishes', { timeout: 900_000 }, async () => {
  const arm = (plan) =>
    text(
      connect(control).on('connect', function () {
        this.write(JSON.stringify(plan));
      }),
    );
  const adopt = () => daemon.post('/v1/volume.adopt', { name: 'db', replace: true });
  await makeLocal('db');
  await arm({});
  await adopt();
  const steps = Number(await arm({}));
  expect(steps).toBeGreaterThan(20);
  for (let at = steps; at > 0; at -= LONG ? 1 : 4) {
    await docker.cli('volume', 'rm', 'db');
    await makeLocal('db');
    await arm({ at });
    await adopt().catch(() => {});
    await daemon.restart('SIGKILL');
    await adopt();
    expect([await inspect('db'), await daemon.names(), await get(daemon, 'db', 'file')], `step ${at}`).toEqual([
      expect.objectContaining({ Driver: 'tsvol', Labels: LABELS }),
      ['db'],
      'precious',
    ]);
  }
});

test("rename and trash restore keep Docker's labels", async () => {
  await docker.cli('volume', 'create', '-d', 'tsvol', '--label=team=shop', '-o', 'uid=5', 'first');
  await docker.sh('first:/d', 'echo kept > /d/file');
  await docker.cli('volume', 'rm', 'first');
  await daemon.cli('trash', 'restore', 'first');
  expect(await inspect('first')).toMatchObject({ Labels: LABELS, Options: { uid: '5' } });
  await daemon.cli('rename', 'first', 'second');
  expect((await inspect('second')).Labels).toEqual(LABELS);
  expect(await docker.cli('volume', 'ls', '-q', '--filter=label=team')).toBe('second');
});
