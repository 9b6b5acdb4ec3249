// What the comparison with Docker cannot show: what Docker 20.10 lacks, and where tsrun differs on purpose.
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { attempt, scratch } from '../support/commands.js';
import { DOCKER_SOCKET, startDaemon } from '../support/daemon.js';
import { loopDevices } from '../support/leftovers.js';
import { startTsrun } from '../support/tsrun.js';

let daemon, tsrun;
beforeAll(async () => {
  [daemon, tsrun] = await Promise.all([
    startDaemon({ socket: DOCKER_SOCKET, env: { TSVOL_TRASH: '0' } }),
    startTsrun(),
  ]);
});
afterEach(async () => {
  await tsrun.close();
  await Promise.all((await daemon.names()).map(daemon.remove));
});
afterAll(() => daemon.close());

test('volume-subpath mounts a directory or a file, which must exist inside the volume', async () => {
  const layout = 'cd /d; mkdir -p a/b empty; echo deep > a/b/f; ln -s a/b inside; ln -s /etc absolute; ln -s .. up';
  await tsrun.sh(layout, '-v', 'v:/d');
  const at = (subpath, dst) => ['--mount', `src=v,dst=${dst},volume-subpath=${subpath}`];
  const mounts = [
    ...at('a/../a/b', '/one'),
    ...at('inside', '/two'),
    ...at('a/b/f', '/file'),
    ...at('empty', '/seeded'),
  ];
  expect(await tsrun.sh('cat /one/f /two/f /file /seeded/file', ...mounts)).toBe('deep\ndeep\ndeep\nfrom the image');

  const refusals = { missing: 'does not exist', 'a/../..': 'leaves', '/a': 'leaves', absolute: 'leaves', up: 'leaves' };
  for (const [subpath, message] of Object.entries(refusals)) {
    await expect(tsrun.sh('true', ...at(subpath, '/d')), subpath).rejects.toThrow(message);
  }
  expect(await tsrun.sh('cat /d/a/b/f', '-v', 'v:/d')).toBe('deep');
});

test('a relative destination is refused for an anonymous volume too', async () => {
  await expect(tsrun.sh('true', '-v', 'data')).rejects.toThrow('not absolute');
});

test('a relative host path is taken from the working directory', async () => {
  const script = 'cd "$1"; echo here > f; tsrun run --rm -v .:/a --mount type=bind,src=./f,dst=/b busybox cat /a/f /b';
  expect(await tsrun.bash(script, scratch())).toBe('here\nhere');
});

test('a failed start takes back what it made, and nothing else', async () => {
  await tsrun.sh('echo kept > /d/f', '-v', 'old:/d');
  const host = scratch();
  const mounts = ['-v', 'old:/a', '-v', '/b', '--mount', 'src=new,dst=/c,volume-opt=size=32M', '-v', `${host}/x/y:/e`];
  expect((await tsrun.tryCli('run', ...mounts, 'busybox', 'nonesuch')).code).toBe(127);
  expect([await daemon.names(), loopDevices(), readdirSync(host)]).toEqual([['old'], [], []]);
  expect(await tsrun.cli('ps', '-aq')).toBe('');
  expect(await tsrun.sh('cat /d/f', '-v', 'old:/d')).toBe('kept');
});

test('start does not replace a volume that has vanished, and keeps the container', async () => {
  await tsrun.tryCli('run', '--name', 'app', '-v', 'v:/d', 'busybox', 'false');
  await daemon.remove('v');
  await expect(tsrun.cli('start', 'app')).rejects.toThrow('driver tsvol');
  expect(await daemon.names()).toEqual([]);
  expect((await tsrun.inspect('app')).State).toMatchObject({ Status: 'exited', ExitCode: 1 });
});

test('containers that start together fill a new volume once', async () => {
  const outputs = await Promise.all([1, 2, 3, 4].map(() => tsrun.sh('cat /seeded/file', '-v', 'v:/seeded')));
  expect(outputs).toEqual(Array(4).fill('from the image'));
});

test('a password reaches no record and no error', async () => {
  await tsrun.cli('volume', 'create', 'v');
  await tsrun.idle('app', '--mount', 'src=v,dst=/d,volume-opt=password=hunter2');
  expect((await attempt('grep', ['-rq', 'hunter2', tsrun.root])).code).toBe(1);
  const { stderr } = await tsrun.tryCli('run', '--mount', 'dst=/d,volume-opt=password=a,hunter2', 'busybox', 'true');
  expect(stderr).toContain('quote a whole field');
  expect(stderr).not.toContain('hunter2');
  const misspelt = await tsrun.tryCli('volume', 'create', '--opts=password=hunter2', 'w');
  expect(misspelt.stderr).toContain("unknown option '--opts=...'");
});

test('output that cannot be written fails the run', async () => {
  await expect(tsrun.bash('tsrun run --rm busybox echo backup > /dev/full')).rejects.toThrow('ENOSPC');
});

describe('volume prune', () => {
  test('asks first, and takes only unused volumes that tsrun created', async () => {
    await daemon.create('foreign');
    await tsrun.sh('true', '-v', 'foreign:/a', '-v', 'unused:/b', '-v', 'replaced:/c');
    await tsrun.cli('run', '-v', 'referred:/d', 'busybox', 'true');
    await daemon.remove('replaced');
    await daemon.create('replaced');
    const all = ['foreign', 'referred', 'replaced', 'unused'];

    expect(await tsrun.tryCli('volume', 'prune')).toMatchObject({ code: 1, stderr: expect.stringContaining('add -f') });
    expect(await tsrun.bash('echo n | tsrun volume prune 2>&1')).toMatch(/:\n {2}unused\nContinue\? \[y\/N\]$/);
    expect(await daemon.names()).toEqual(all);
    expect(await tsrun.bash('echo y | tsrun volume prune')).toBe('unused');
    expect(await daemon.names()).toEqual(['foreign', 'referred', 'replaced']);
  });
});

test("volume inspect and ls show the driver's view", async () => {
  await tsrun.cli('volume', 'create', '-d', 'tsvol:latest', '-o', 'mode=700', 'v');
  await tsrun.idle('app', '-v', 'v:/d');
  await tsrun.cli('exec', 'app', 'touch', '/d/f');
  const [volume] = JSON.parse(await tsrun.cli('volume', 'inspect', 'v'));
  expect(volume).toMatchObject({ Name: 'v', Driver: 'tsvol' });
  expect(existsSync(join(volume.Mountpoint, 'f'))).toBe(true);
  expect(await tsrun.cli('volume', 'ls')).toBe('DRIVER   VOLUME NAME\ntsvol    v');
});
