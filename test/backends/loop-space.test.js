import { readFileSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { attempt, run, scratch, sh } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { loopDevices } from '../support/leftovers.js';
import { get, MiB, mounted, OWNED, put, scratchDisk, writeFiles } from '../support/volumes.js';

let daemon;
beforeAll(async () => (daemon = await startDaemon({ env: { TSVOL_TRASH: '0' } })));
afterAll(() => daemon.close());

const imageOf = (name, { root } = daemon) => join(root, 'volumes', name, 'image');
const reserved = (name) => statSync(imageOf(name)).blocks * 512;
const metrics = () => run('curl', ['-sS', '--unix-socket', daemon.socket, 'http://tsvol/metrics']);
const problemOf = (name) => expect.poll(async () => (await daemon.status(name)).Problem);

test.each([
  ['ext4', 64],
  ['xfs', 300],
  ['btrfs', 256],
])('fstrim takes nothing from a reserved %s', async (fs, size) => {
  await daemon.create('v', { fs, size: `${size}M` });
  await mounted(daemon, 'v', async (path) => {
    await attempt('fstrim', [dirname(path)]);
    expect(reserved('v')).toBeGreaterThanOrEqual(size * MiB);
  });
  await daemon.remove('v');
});

test('a sparse volume, and a device that somebody attaches later, can still be trimmed', async () => {
  await daemon.create('reserved', { size: '16M' });
  await put(daemon, 'reserved', { file: '' });
  await daemon.create('sparse', { size: '64M', sparse: '' });
  await mounted(daemon, 'sparse', (path) =>
    sh('cd "$1"; head -c 40M /dev/zero > f; sync f; rm f; sync -f .; fstrim ..', path),
  );
  expect(reserved('sparse')).toBeLessThan(20 * MiB);
  const disk = await scratchDisk('ext4', '16M');
  await run('fstrim', [disk.path]).finally(disk.unmount);
});

test('space that an image has lost is reserved again at the next mount', async () => {
  await daemon.create('copied', { size: '64M' });
  await run('fallocate', ['--punch-hole', '--offset=20M', '--length=40M', imageOf('copied')]);
  await mounted(daemon, 'copied', () => expect(reserved('copied')).toBeGreaterThanOrEqual(64 * MiB));
});

test('a gibibyte has an inode for each block, and running out of them shows', async () => {
  await daemon.create('large', { size: '1g', sparse: '' });
  expect(Number(await mounted(daemon, 'large', (path) => run('stat', ['-fc', '%c', path])))).toBe(2 ** 18);
  await daemon.create('small', { size: '16M' });
  await mounted(daemon, 'small', async (path) => {
    await sh('cd "$1"; seq 5000 | xargs touch 2>/dev/null || true', path);
    await problemOf('small').toMatch(/table of inodes is 100% full.*tsvol resize/);
    expect(await daemon.status('small')).toMatchObject({ Health: 'warning', Inodes: 4096, UsedInodes: 4096 });
    expect(await metrics()).toMatch(/^tsvol_volume_free_inodes\{volume="small".*\} 0$/m);
  });
});

test.each([
  ['ext4', (device) => sh('echo test > "/sys/fs/ext4/$1/trigger_fs_error"', basename(device))],
  ['xfs', (_, path) => run('xfs_io', ['-x', '-c', 'shutdown', path])],
  ['btrfs', (_, path) => run('mount', ['-o', 'remount,ro', dirname(path)])],
])('%s shows when it has stopped taking writes, and works again at the next mount', async (fs, stop) => {
  await daemon.create(fs, OWNED[fs]());
  await mounted(daemon, fs, async (path) => {
    writeFiles(path, { file: 'kept' });
    await stop(loopDevices(dirname(imageOf(fs)))[0].device, path);
    await problemOf(fs).toMatch(/stopped taking writes/);
    expect(await metrics()).toMatch(new RegExp(`^tsvol_volume_read_only\\{volume="${fs}".*\\} 1$`, 'm'));
  });
  await put(daemon, fs, { more: '' });
  expect([await get(daemon, fs, 'file'), (await daemon.status(fs)).Health]).toEqual(['kept', 'ok']);
});

test('on btrfs, no image that has checksums gets direct I/O', async () => {
  const disk = await scratchDisk('btrfs', '512M');
  const own = await startDaemon({ root: join(disk.path, 'root') });
  const image = imageOf('v', own);
  const state = () =>
    mounted(own, 'v', async () => ({
      noCow: /^\S*C/.test(await run('lsattr', [image])),
      direct: readFileSync(`/sys/block/${basename(loopDevices(own.root)[0].device)}/loop/dio`, 'utf8') === '1\n',
    }));
  await own.create('v', { size: '16M' });
  await put(own, 'v', { file: 'kept' });
  await own.cli('snapshot', 'create', 'v@snap');
  await own.cli('snapshot', 'restore', 'v@snap');
  expect(await state()).toEqual({ noCow: true, direct: true });
  // As an image that an earlier version made.
  await sh('cat "$1" > "$2/copy"; rm "$1"; cat "$2/copy" > "$1"', image, scratch());
  expect([await state(), await get(own, 'v', 'file')]).toEqual([{ noCow: false, direct: false }, 'kept']);
  await own.close();
  await disk.unmount();
});
