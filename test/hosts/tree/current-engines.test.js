// What Debian 12's engines lack: volume-subpath, and archives in the OCI layout.
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { run, scratch } from '../../support/commands.js';
import { DOCKER_SOCKET, startDaemon } from '../../support/daemon.js';
import { startDocker } from '../../support/docker.js';
import { startPlugin } from '../../support/plugin.js';
import { startPodman } from '../../support/podman.js';
import { startTsrun } from '../../support/tsrun.js';

let docker, tsrun;
beforeAll(async () => {
  [docker, tsrun] = await Promise.all([startDocker(), startTsrun()]);
});
afterAll(() => Promise.all([docker?.close(), tsrun?.close()]));

test('the tree has the versions that the docs name', async () => {
  expect(process.version).toMatch(/^v24\./);
  expect(await docker.cli('version', '--format={{.Server.Version}}')).toMatch(/^26\.1\./);
  expect(await run('docker-compose', ['version', '--short'])).toMatch(/^2\.26\./);
  expect(await run('podman', ['--version'])).toMatch(/ 5\.4\./);
});

// The plugin is first, since Docker keeps the host daemon's address for as long as it runs.
describe.each([
  ['the managed plugin', () => startPlugin(docker)],
  ['the host daemon', () => startDaemon({ socket: DOCKER_SOCKET })],
])('volume-subpath with %s', (_, startDriver) => {
  let driver;
  beforeAll(async () => {
    driver = await startDriver();
  });
  afterAll(() => driver?.close());

  const engines = {
    docker: (script, ...flags) => docker.cli('run', '--rm', '--network=none', ...flags, 'busybox', 'sh', '-ec', script),
    tsrun: (script, ...flags) => tsrun.sh(script, ...flags),
  };

  test.each([
    ['dir', {}],
    ['overlay', { base: scratch() }],
    ['loop', { size: '32M' }],
  ])('on a %s volume, Docker and tsrun mount the same and refuse the same', async (name, options) => {
    await docker.volume(name, options);
    const layout =
      'cd /d; mkdir -p a/b docker tsrun; echo deep > a/b/f; ln -s a/b in; ln -s /etc absolute; ln -s .. up';
    await docker.sh(`${name}:/d`, layout);
    const at = (subpath, dst) => ['--mount', `src=${name},dst=${dst},volume-subpath=${subpath}`];
    for (const [engine, sh] of Object.entries(engines)) {
      const mounts = [at('a/b', '/one'), at('in', '/two'), at('a/b/f', '/file'), at(engine, '/seeded')].flat();
      const script = `cat /one/f /two/f /file /seeded/file; touch /one/${engine}`;
      expect(await sh(script, ...mounts), engine).toBe('deep\ndeep\ndeep\nfrom the image');
      for (const subpath of ['missing', 'a/../..', '/a', 'absolute', 'up']) {
        await expect(sh('true', ...at(subpath, '/d')), `${engine} ${subpath}`).rejects.toThrow(
          /ended with 12[57]: .*(path|volume)/,
        );
      }
    }
    expect(await docker.sh(`${name}:/d`, 'ls /d/a/b')).toBe('docker\nf\ntsrun');
    await docker.cli('volume', 'rm', name);
  });
});

describe('tsrun load', () => {
  let podman;
  const CHANGE = ['busybox', 'sh', '-ec', 'rm -r /seeded; mkdir /seeded; echo new > /seeded/new; rm /bin/vi'];
  const CONFIG = ['--change', 'ENV WORD=configured', '--change', 'WORKDIR /seeded'];
  beforeAll(async () => {
    podman = await startPodman(DOCKER_SOCKET);
    for (const engine of [docker, podman]) {
      await engine.cli('run', '--name=maker', '--network=none', ...CHANGE);
      await engine.cli('commit', ...CONFIG, 'maker', 'example.test/layered:1');
    }
  });
  afterAll(() => podman?.close());

  test.each([
    ['docker save', () => docker, [], 'oci-layout'],
    ['podman save', () => podman, [], 'manifest.json'],
    ['podman save --format=oci-archive', () => podman, ['--format=oci-archive'], 'oci-layout'],
  ])('takes the name, layers, deletions and settings from %s', async (_, engine, flags, member) => {
    const archive = join(scratch(), 'image.tar');
    await engine().cli('save', ...flags, '-o', archive, 'example.test/layered:1');
    expect((await run('tar', ['-tf', archive])).split('\n')).toContain(member);
    await tsrun.cli('load', '-i', archive);
    const script = 'echo $WORD $PWD *; test ! -e /bin/vi';
    expect(await tsrun.cli('run', '--rm', 'example.test/layered:1', 'sh', '-ec', script)).toBe(
      'configured /seeded new',
    );
    await tsrun.cli('rmi', 'example.test/layered:1');
  });
});
