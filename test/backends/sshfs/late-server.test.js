// A Mount while the server is away. A long outage_timeout stands in for a recent boot.
import { rmSync } from 'node:fs';
import * as fs from 'node:fs/promises';
import { uptime } from 'node:os';
import { expect, test } from 'vitest';
import { fileWith, useRig } from './rig.js';

const rig = useRig();
const justBooted = () => ({ outage_timeout: String(Math.ceil(uptime()) + 600) });

async function unmounted(options) {
  const volume = await rig.volume(options);
  await rig.daemon.unmount(volume.name);
  volume.proxy.down();
  return volume;
}

test.each([
  ['soon after a boot', justBooted],
  ['with delay_connect', () => ({ delay_connect: '', idmap: 'user' })],
  ['with delay_connect and ssh_config', () => ({ delay_connect: '', ssh_config: fileWith('UserKnownHostsFile none') })],
])('%s, Mount succeeds and calls wait', async (_, options) => {
  const volume = await unmounted(options());
  volume.put('old', 'kept');
  await rig.daemon.mount(volume.name);
  expect((await fs.stat(volume.path)).isDirectory()).toBe(true);
  const calls = Promise.all([fs.readFile(volume.local('old'), 'utf8'), fs.writeFile(volume.local('new'), 'text')]);
  await expect
    .poll(volume.status)
    .toMatchObject({ Connection: 'reconnecting', Problem: expect.stringContaining('calls wait') });
  volume.proxy.up();
  expect(await calls).toEqual(['kept', undefined]);
  expect(volume.get('new')).toBe('text');
});

test('at other times Mount fails', async () => {
  const volume = await unmounted({ outage_timeout: '1' });
  await expect(rig.daemon.mount(volume.name)).rejects.toThrow(`127.0.0.1:${volume.proxy.port}`);
});

test('a server that takes the connection and says nothing does not hold Mount up', async () => {
  const volume = await unmounted({ delay_connect: '', ConnectTimeout: '1h' });
  volume.proxy.judge = () => ({ stall: 0 });
  volume.proxy.up();
  expect(await rig.daemon.mount(volume.name)).toBe(volume.path);
});

test('a directory that is missing is an error at Mount, and is waited for once the mount has started', async () => {
  const volume = await unmounted({ delay_connect: '' });
  rmSync(volume.remote(), { recursive: true });
  await rig.daemon.mount(volume.name);
  volume.proxy.up();
  await expect.poll(async () => (await volume.status()).Problem).toContain('does not exist');
  await rig.daemon.unmount(volume.name);
  await expect(rig.daemon.mount(volume.name)).rejects.toThrow('does not exist');
});
