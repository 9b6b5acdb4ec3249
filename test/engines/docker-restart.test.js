// dockerd stops, or dies, under running containers. Or tsvol dies under a call from dockerd.
import { linkSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { run, scratch, until } from '../support/commands.js';
import { DOCKER_SOCKET, startDaemon } from '../support/daemon.js';
import { hasWaitingCall, startDocker } from '../support/docker.js';
import { startPlugin } from '../support/plugin.js';

const ROOT = '/var/lib/tsvol';
const VOLUMES = { dir: {}, overlay: { base: scratch() }, loop: { size: '32M' } };
const NAMES = Object.keys(VOLUMES);
const MOUNTS = NAMES.flatMap((name) => ['-v', `${name}:/v/${name}`]);
const append = (word) => `for volume in /v/*; do echo ${word} >> $volume/log; done`;

let docker;
let images = 0;
beforeAll(async () => {
  docker = await startDocker();
});
afterAll(() => docker?.close());

const startHostDaemon = () => startDaemon({ root: ROOT, socket: DOCKER_SOCKET, env: { TSVOL_TRASH: '0' } });

describe.each([
  ['the host daemon', startHostDaemon],
  ['the managed plugin', () => startPlugin(docker, { settings: { TSVOL_TRASH: '0' } })],
])('with %s', (_, startDriver) => {
  let driver;
  let liveRestore = false;
  beforeAll(async () => {
    driver = await startDriver();
  });
  afterAll(async () => {
    await driver?.close();
    if (liveRestore) await docker.restart();
  });

  test.each([
    ['SIGTERM', false],
    ['SIGKILL', false],
    ['SIGTERM', true],
    ['SIGKILL', true],
  ])('after %s with live-restore %s, volumes can be used and then removed', async (signal, live) => {
    const flag = `--live-restore=${live}`;
    if (live !== liveRestore) await docker.restart('SIGTERM', flag);
    liveRestore = live;
    await Promise.all(NAMES.map((name) => docker.volume(name, VOLUMES[name])));
    await docker.idle('writer', '--restart=always', ...MOUNTS);
    await docker.exec('writer', append('before'));
    const startedAt = () => docker.cli('inspect', '--format={{.State.StartedAt}}', 'writer');
    const firstStart = await startedAt();

    await docker.restart(signal, flag);

    await expect.poll(() => docker.exec('writer', 'echo up')).toBe('up');
    expect((await startedAt()) === firstStart).toBe(live);
    await docker.exec('writer', append('after'));
    const seen = await docker.cli('run', '--rm', '--network=none', ...MOUNTS, 'busybox', 'sh', '-c', 'cat /v/*/log');
    expect(seen.split('\n')).toEqual(NAMES.flatMap(() => ['before', 'after']));

    // A second name, by which its loop device can be found after the removal.
    const image = `/var/lib/image-${++images}`;
    linkSync(`${ROOT}/volumes/loop/image`, image);
    const attached = () => run('losetup', ['--associated', image]);
    expect(await attached()).toContain('/dev/loop');
    await docker.cli('rm', '-f', 'writer');
    await docker.cli('volume', 'rm', ...NAMES);
    expect(await driver.names()).toEqual([]);
    await expect.poll(attached).toBe('');
  });
});

test('a Get that a crash cuts off does not make Docker forget the volume', async () => {
  const daemon = await startHostDaemon();
  await docker.cli('volume', 'create', '-d', 'tsvol', '--label=owner=shop', 'labelled');
  const owner = () => docker.cli('volume', 'inspect', '-f{{.Labels.owner}}', 'labelled');
  expect(await owner()).toBe('shop');
  process.kill(daemon.pid(), 'SIGSTOP');
  const cut = docker.tryCli('volume', 'inspect', 'labelled');
  await until(() => hasWaitingCall());
  await daemon.restart('SIGKILL');
  await cut;
  expect(docker.log()).toMatch(/VolumeDriver.Get.*retrying/);
  expect(await owner()).toBe('shop');
  await daemon.close();
});
