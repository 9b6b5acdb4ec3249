import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { adminOf } from '../support/admin.js';
import { attempt, scratch, sh, until } from '../support/commands.js';
import { startDaemon, TSVOL } from '../support/daemon.js';
import { get, put, scratchDisk } from '../support/volumes.js';

test('a removed volume comes back with its snapshots, the last removed first, also after a restart', async () => {
  const daemon = await startDaemon();
  const admin = adminOf(daemon);
  const [long, anonymous] = ['n'.repeat(255), 'a'.repeat(64)];
  for (const [name, content] of [
    ['db', 'older'],
    ['db', 'newer'],
    [long, 'long'],
    [anonymous, ''],
  ]) {
    await daemon.create(name, { size: '16M' });
    await put(daemon, name, { file: content });
    await admin.snapshot(name, 'snap');
    await daemon.remove(name);
  }
  await daemon.restart();
  expect(await admin.trash()).toEqual(['db', 'db', long]);
  expect(await daemon.cli('ls')).toMatch(/The trash holds 3 volumes/);
  expect(await daemon.cli('trash', 'ls')).toMatch(/^NAME +REMOVED +EXPIRES +SIZE\ndb .* 1\d(\.\d)? MiB/);

  await daemon.cli('trash', 'restore', 'db');
  expect((await daemon.tryCli('trash', 'restore', 'db')).stderr).toMatch(/exists; give a new name/);
  await daemon.cli('trash', 'restore', 'db', 'db2');
  await admin.call('trash.restore', { name: long });
  await expect(admin.call('trash.restore', { name: anonymous })).rejects.toThrow(/not in the trash/);
  await admin.restore('db', 'snap');
  expect(await Promise.all(['db', 'db2', long].map((name) => get(daemon, name, 'file')))).toEqual([
    'newer',
    'older',
    'long',
  ]);

  await daemon.remove('db');
  const empty = (input) => attempt(process.execPath, [TSVOL, '--socket', daemon.socket, 'trash', 'empty'], { input });
  expect([(await empty('')).code, await admin.trash()]).toEqual([1, ['db']]);
  expect([(await empty('y\n')).stdout, await admin.trash()]).toEqual(['Deleted 1 volume.\n', []]);
  await daemon.close();
});

test('it is deleted once its time is up', async () => {
  const daemon = await startDaemon({ env: { TSVOL_TRASH: '1s' } });
  await daemon.create('brief');
  await daemon.remove('brief');
  await until(() => daemon.log().includes('"reason":"it expired"'));
  await expect.poll(() => ['trash', 'staging'].flatMap((name) => readdirSync(join(daemon.root, name)))).toEqual([]);
  await daemon.close();
});

test('the oldest go early when a Create needs the room or the disk runs low, but never in vain', async () => {
  const disk = await scratchDisk('ext4', '256M');
  const daemon = await startDaemon({ root: join(disk.path, 'root') });
  const admin = adminOf(daemon);
  for (const name of ['one', 'two', 'three']) {
    await daemon.create(name, { size: '50M' });
    await daemon.remove(name);
  }
  await expect(daemon.create('impossible', { size: '1G' })).rejects.toThrow(/1 GiB is needed/);
  const full = scratch();
  await sh('mount -t tmpfs -o nr_inodes=1 tmpfs "$1"', full);
  await expect(daemon.create('elsewhere', { mountpoint: join(full, 'new') })).rejects.toThrow(/no space is left/);
  await sh('umount "$1"', full);
  expect(await admin.trash()).toEqual(['one', 'two', 'three']);
  await daemon.create('needy', { size: '80M' });
  expect(await admin.trash()).toEqual(['two', 'three']);
  expect(daemon.log()).toContain('"volume":"one","reason":"needy needs the room"');

  await sh('fallocate -l $(($(df -B1 --output=avail "$1" | tail -1) - 5000000)) "$1/filler"', disk.path);
  await until(() => daemon.log().includes('"volume":"two","reason":"the disk is low"'));
  await admin.check();
  expect(await admin.trash()).toEqual(['three']);
  await daemon.close();
  await disk.unmount();
});
