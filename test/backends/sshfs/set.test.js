// tsvol set on an sshfs volume.
import { existsSync, readFileSync } from 'node:fs';
import * as fs from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { optionFlags } from '../../support/docker.js';
import { fileWith, useRig } from './rig.js';

const rig = useRig();
const set = ({ name }, options, ...more) => rig.daemon.cli('set', name, ...optionFlags(options), ...more);
const stored = ({ name }, file) => readFileSync(join(rig.daemon.root, 'volumes', name, file), 'utf8');

test('an open file goes on at the new address, whose key is pinned', async () => {
  const volume = await rig.volume();
  const file = await fs.open(volume.local('log'), 'a');
  onTestFinished(() => file.close());
  await file.write('old ').then(() => file.sync());
  volume.proxy.down();
  const moved = await rig.otherSshd();
  expect(await set(volume, { port: moved.port, IdentityFile: moved.identityFile })).toContain('at once');
  await file.write('new').then(() => file.close());
  expect(volume.get('log')).toBe('old new');
  await moved.changeHostKey();
  await expect.poll(async () => (await volume.status()).Problem).toContain('has changed');
});

test('a live connection moves at once, here to the other transport', async () => {
  const volume = await rig.volume();
  await set(volume, { port: rig.sshd.port, ssh_config: fileWith('UserKnownHostsFile none') });
  await expect.poll(volume.status).toMatchObject({ Connection: 'connected', Reconnects: 1 });
  volume.proxy.down();
  await fs.writeFile(volume.local('a'), 'text');
  expect(volume.get('a')).toBe('text');
  expect(JSON.parse(stored(volume, 'volume.json')).format).toBe(2);
});

test('a new password serves the next connection, and outage_timeout holds at once', async () => {
  const volume = await rig.volume();
  await set(volume, { password: rig.sshd.password, outage_timeout: '3' }, '--unset', 'IdentityFile');
  const logged = rig.sshd.log().length;
  volume.proxy.cut();
  await expect.poll(() => rig.sshd.log().slice(logged)).toContain('Accepted password');
  volume.proxy.down();
  await expect(fs.writeFile(volume.local('a'), '')).rejects.toThrow('EIO');
});

test('what does not work is refused, and changes nothing', async () => {
  const volume = await rig.volume();
  const state = () => ['volume.json', 'host-keys.json'].map((file) => stored(volume, file));
  const before = state();
  const elsewhere = { sshcmd: rig.sshd.options(volume.remote('missing')).sshcmd };
  await expect(set(volume, { password: 'wrong' }, '--unset', 'IdentityFile')).rejects.toThrow('password was refused');
  await expect(set(volume, { hostkey: `SHA256:${'A'.repeat(43)}` })).rejects.toThrow('not the pinned key');
  await expect(set(volume, elsewhere)).rejects.toThrow('stop its containers first');
  await rig.daemon.unmount(volume.name);
  await expect(set(volume, { ...elsewhere, port: rig.sshd.port })).rejects.toThrow('does not exist');
  expect(existsSync(volume.remote('missing'))).toBe(false);
  expect(state()).toEqual(before);
});
