// Engines whose containers have ids of their own, beside the local driver.
import { chownSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { attempt, run, scratch } from '../support/commands.js';
import { DOCKER_SOCKET, startDaemon, TSVOL } from '../support/daemon.js';
import { startDocker } from '../support/docker.js';
import { startPlugin } from '../support/plugin.js';
import { startPodman } from '../support/podman.js';
import { mounted, OWNED } from '../support/volumes.js';

// Two ranges, the higher first, and others for groups.
const RANGES = {
  '/etc/subuid': 'other:100000:65536\nnobody:500000:1000\nnobody:300000:64536\n',
  '/etc/subgid': 'nobody:700000:65536\n',
};
const WRITE = 'touch /v/file; stat -c %u:%g /v';
const ROOT = '/var/lib/tsvol';

const ownerOnHost = (driver, name) => mounted(driver, name, (path) => `${statSync(path).uid}:${statSync(path).gid}`);

beforeAll(async () => {
  for (const [path, text] of Object.entries(RANGES)) {
    const file = join(scratch(), 'ranges');
    writeFileSync(file, text);
    await run('mount', ['--bind', file, path]);
  }
});
afterAll(() => run('umount', Object.keys(RANGES)));

describe.each([
  ['the host daemon, by a flag of dockerd', false],
  ['the managed plugin, by daemon.json', true],
])('userns-remap with %s', (_, isPlugin) => {
  let docker, driver;
  beforeAll(async () => {
    const earlier = await startDaemon({ root: ROOT, env: { TSVOL_ID_OFFSET: '0' } });
    await earlier.create('earlier', { uid: 999, gid: 999 });
    await earlier.stop();
    if (isPlugin) writeFileSync('/etc/docker/daemon.json', JSON.stringify({ 'userns-remap': '65534:nogroup' }));
    docker = await startDocker({ flags: isPlugin ? [] : ['--userns-remap', 'nobody:nogroup'] });
    driver = await (isPlugin ? startPlugin(docker) : startDaemon({ root: ROOT, socket: DOCKER_SOCKET }));
  });
  afterAll(async () => {
    await driver?.close();
    await docker?.close();
    writeFileSync('/etc/docker/daemon.json', '{}');
  });

  test.each(['dir', 'overlay', 'ext4'])("a container's root owns a new %s volume, as with local", async (kind) => {
    await docker.volume(kind, OWNED[kind]());
    expect(await docker.sh(`${kind}:/v`, WRITE)).toBe(await docker.sh('local:/v', WRITE));
  });

  test("an overlay on another user's directory is that user's, and the base is untouched", async () => {
    const base = scratch();
    chownSync(base, 33, 33);
    await docker.volume('web', { base, volatile: true });
    for (const user of ['0', '33']) expect(await docker.sh('web:/v', WRITE, `--user=${user}`)).toBe('33:33');
    expect(statSync(base).uid).toBe(33);
  });

  test.each([
    ['first', { uid: 999, gid: 998 }, '999:998'],
    ['second', { uid: 1234, size: '16M' }, '1234:0'],
    ['hosts', { uid: 500_999, gid: 700_998 }, '999:998'],
    ['path', { uid: 70, gid: 70, mountpoint: scratch() }, '70:70'],
    ['copy', { from: 'first' }, '999:998'],
  ])('the volume %s, with %j, belongs to %s in a container', async (name, options, owner) => {
    await docker.volume(name, options);
    expect(await docker.sh(`${name}:/v`, WRITE, `--user=${owner}`)).toBe(owner);
    expect(JSON.parse(readFileSync(join(ROOT, 'volumes', name, 'volume.json'))).format).toBe(2);
  });

  test("an earlier volume, its clone and the user's own directory keep their owners", async () => {
    const mountpoint = scratch();
    await docker.volume('mine', { mountpoint });
    await docker.volume('later', { from: 'earlier' });
    for (const name of ['earlier', 'later', 'mine']) await docker.sh(`${name}:/v`, 'true');
    const paths = [join(ROOT, 'volumes/earlier/data'), join(ROOT, 'volumes/later/data'), mountpoint];
    expect(paths.map((path) => statSync(path).uid)).toEqual([999, 999, 0]);
  });
});

test("TSVOL_ID_OFFSET serves Podman's --uidmap", async () => {
  const daemon = await startDaemon({ env: { TSVOL_ID_OFFSET: '200000:400000' } });
  const podman = await startPodman(daemon.socket);
  const maps = ['--uidmap=0:200000:65536', '--gidmap=0:400000:65536'];
  try {
    await podman.cli('volume', 'create', '--driver=tsvol', 'plain');
    await podman.cli('volume', 'create', '--driver=tsvol', '-o', 'size=16M', '-o', 'uid=999', 'owned');
    const write = (name) => podman.cli('run', '--rm', ...maps, '-v', `${name}:/v`, 'busybox', 'sh', '-ec', WRITE);
    expect([await write('plain'), await write('owned')]).toEqual(['0:0', '999:0']);
    expect(await ownerOnHost(daemon, 'owned')).toBe('200999:400000');
  } finally {
    await podman.close();
    await daemon.close();
  }
});

test('a mapping that cannot be read is refused with the cure', async () => {
  const { stderr } = await attempt(process.execPath, [TSVOL, 'serve'], { env: { TSVOL_ID_OFFSET: 'dockremap' } });
  expect(stderr).toMatch(/TSVOL_ID_OFFSET: "dockremap" is not UID or UID:GID/);
  writeFileSync('/etc/docker/daemon.json', '{ "userns-remap": "default" }');
  const daemon = await startDaemon();
  await expect(daemon.create('v').finally(daemon.close)).rejects.toThrow(/"dockremap".*subuid.*TSVOL_ID_OFFSET/);
});
