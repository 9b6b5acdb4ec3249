import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { scratch } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { optionFlags } from '../support/docker.js';
import { startPodman } from '../support/podman.js';

let daemon, podman;
beforeAll(async () => {
  daemon = await startDaemon();
  podman = await startPodman(daemon.socket);
});
afterAll(async () => {
  await podman?.close();
  await daemon?.close();
});

const create = (name, options) => podman.cli('volume', 'create', '--driver=tsvol', ...optionFlags(options), name);

test.each([
  ['dir', {}],
  ['overlay', { base: scratch() }],
  ['loop', { size: '32M' }],
])('a %s volume is filled, shared, inspected and removed', async (backend, options) => {
  await create(backend, options);
  await podman.cli('run', '-d', '--name=holder', '-v', `${backend}:/seeded`, 'busybox', 'sleep', '1d');
  await podman.sh(`${backend}:/data`, 'echo shared >> /data/file');
  expect(await podman.cli('exec', 'holder', 'cat', '/seeded/file')).toBe('from the image\nshared');
  const [{ Status }] = JSON.parse(await podman.cli('volume', 'inspect', backend));
  expect(Status).toMatchObject({ Backend: backend, Holders: 1 });
  await podman.cli('rm', '--force', '--time=0', 'holder');
  expect((await daemon.status(backend)).Holders).toBe(0);
  await podman.cli('volume', 'rm', backend);
  expect(await daemon.names()).toEqual([]);
});

test("the keys that Podman adds for o= do not disturb the local driver's spelling", async () => {
  await create('memory', { type: 'tmpfs', device: 'tmpfs', o: 'size=4m,uid=1000,gid=1000' });
  expect(await podman.sh('memory:/data', 'stat -c %u:%g /data; df -k /data')).toMatch(/^1000:1000\n.* 4096 /s);
});

test('a failure is an error, with its cause', async () => {
  await expect(create('wrong', { base: '/no/such/base' })).rejects.toThrow('does not exist');
});

test('reload adopts a volume that was made elsewhere', async () => {
  const directory = scratch();
  writeFileSync(join(directory, 'file'), 'adopted');
  await daemon.create('outside', { mountpoint: directory });
  await podman.cli('volume', 'reload');
  expect(await podman.sh('outside:/data', 'cat /data/file')).toBe('adopted');
});
