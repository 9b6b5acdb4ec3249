import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { emptyWorld } from '../faults/world.js';
import { adminOf } from '../support/admin.js';
import { sh, start, until } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { loopDevices } from '../support/leftovers.js';
import { get, MiB, mounted, put, scratchDisk } from '../support/volumes.js';

let disk, daemon, admin;
beforeAll(async () => {
  disk = await scratchDisk('ext4', '2G');
  admin = adminOf((daemon = await startDaemon({ root: join(disk.path, 'root') })));
});
afterEach(() => emptyWorld(daemon));
afterAll(async () => {
  await daemon.close();
  await disk.unmount();
});

const INSTANT = { size: '256M', instant_snapshots: 'true' };
const wrapperOf = (name, { root } = daemon) => join(root, 'volumes', name, 'wrapper');
const mebibytes = (name) => (statSync(wrapperOf(name)).blocks * 512) / MiB;
const overwrite = (path, count) =>
  sh(`dd if=/dev/urandom of="$1/f" bs=1M count=${count} conv=notrunc,fsync status=none`, path);
const costs = async (name) =>
  (await admin.call('snapshot.list', { name, measure: true })).snapshots.map(({ bytes }) => Math.round(bytes / MiB));

test('a snapshot costs only later changes, and its removal gives those back', async () => {
  await daemon.create('v', INSTANT);
  const reserved = mebibytes('v');
  expect(reserved).toBeGreaterThan(256);
  await mounted(daemon, 'v', async (path) => {
    await overwrite(path, 150);
    await admin.snapshot('v', 'snap');
    expect([mebibytes('v') - reserved < 1.5, await costs('v')]).toEqual([true, [0]]);
    await overwrite(path, 100);
    await expect.poll(() => mebibytes('v') - reserved).toBeGreaterThan(98);
    expect(await daemon.cli('snapshot', 'ls', 'v')).toMatch(/COST\n.* 10\d(\.\d+)? MiB$/);
    await admin.removeSnapshot('v', 'snap');
    expect(Math.abs(mebibytes('v') - reserved)).toBeLessThan(3);
  });
});

test.each([
  ['ext4', '256M'],
  ['xfs', '300M'],
])('%s keeps its size reserved through a restore and a resize, and fills on a full disk', async (fs, size) => {
  await daemon.create('v', { ...INSTANT, fs, size });
  await put(daemon, 'v', { file: 'then' });
  await admin.snapshot('v', 'snap');
  await put(daemon, 'v', { file: 'now' });
  await admin.call('snapshot.restore', { name: 'v', snapshot: 'snap', safetySnapshot: false });
  await admin.removeSnapshot('v', 'snap');
  await daemon.cli('resize', 'v', '600M');
  await sh('fallocate -l 2G "$1/filler" || true; cat /dev/zero >> "$1/more" || true', disk.path);
  await mounted(daemon, 'v', (path) => overwrite(path, 450)).finally(() => sh('rm "$1"/{filler,more}', disk.path));
  expect(await get(daemon, 'v', 'file')).toBe('then');
});

const REWRITER = `
import os, random, sys
fd = os.open(sys.argv[1], os.O_RDWR | os.O_CREAT | os.O_DSYNC)
order = list(range(4000))
random.Random(1).shuffle(order)
for turn in range(1, 10**9):
    os.pwrite(fd, b'%-8192d' % turn, order[turn % 4000] * 8192)
    if turn == 4000: print('ready', flush=True)`;

test('snapshots under a writer of scattered pages are each one point in time', async () => {
  await daemon.create('v', INSTANT);
  await mounted(daemon, 'v', async (path) => {
    const writer = start('python3', ['-c', REWRITER, join(path, 'pages')]);
    await until(() => writer.output().includes('ready'), writer.output);
    for (const snapshot of ['a', 'b', 'c']) await admin.snapshot('v', snapshot);
    await writer.stop();
  });
  for (const snapshot of ['a', 'b', 'c']) {
    await daemon.create(snapshot, { from: `v@${snapshot}`, type: 'dir' });
    const turns = (await get(daemon, snapshot, 'pages'))
      .trim()
      .split(/ +/)
      .map(Number)
      .sort((one, other) => one - other);
    expect(turns).toEqual(Array.from({ length: 4000 }, (_, at) => turns[0] + at));
  }
});

test('a schedule brings them by default, a repeated Create changes nothing, and a clone converts', async () => {
  const scheduled = { size: '32M', snapshot_every: '1d' };
  const formatOf = (name) => JSON.parse(readFileSync(join(daemon.root, 'volumes', name, 'volume.json'))).format;
  await daemon.create('new', scheduled);
  await daemon.create('new', scheduled);
  await expect(daemon.create('new', { ...scheduled, instant_snapshots: 'no' })).rejects.toThrow(
    'different instant_snapshots',
  );
  expect([existsSync(wrapperOf('new')), formatOf('new')]).toEqual([true, 2]);

  await daemon.create('old', { size: '32M' });
  await put(daemon, 'old', { file: 'kept' });
  await daemon.cli('set', 'old', '-o', 'snapshot_every=1d');
  await daemon.create('old', scheduled);
  await expect(daemon.cli('set', 'old', '-o', 'instant_snapshots')).rejects.toThrow(/cannot be changed.*tsvol clone/);
  expect([existsSync(wrapperOf('old')), formatOf('old')]).toEqual([false, 1]);
  await daemon.cli('clone', 'old', 'converted', '-o', 'instant_snapshots=true');
  expect([existsSync(wrapperOf('converted')), await get(daemon, 'converted', 'file')]).toEqual([true, 'kept']);
});

test('with btrfs, or on a root that has reflinks, they add no layer', async () => {
  await daemon.create('btrfs', { ...INSTANT, fs: 'btrfs' });
  expect(await mounted(daemon, 'btrfs', () => loopDevices(daemon.root).length)).toBe(1);
  for (const fs of ['xfs', 'btrfs']) {
    const other = await scratchDisk(fs, '1G');
    const own = await startDaemon({ root: join(other.path, 'root') });
    await own.create('v', INSTANT);
    await put(own, 'v', { file: randomBytes(20 * MiB) });
    await own.cli('snapshot', 'create', 'v@snap');
    const [{ bytes }] = (await adminOf(own).call('snapshot.list', { measure: true })).snapshots;
    expect([existsSync(wrapperOf('v', own)), bytes < MiB]).toEqual([false, true]);
    await own.close();
    await other.unmount();
  }
});

test('a copy that cannot end in time is refused before any freeze, and --max-freeze allows it', async () => {
  await daemon.create('v', { size: '128M', snapshot_max_freeze: '0.001' });
  await mounted(daemon, 'v', async (path) => {
    await overwrite(path, 60);
    const commands = [
      ['snapshot', 'create', 'v'],
      ['export', 'v', '-o', '/dev/null'],
      ['clone', 'v', 'copy'],
    ];
    for (const words of commands) {
      await expect(daemon.cli(...words)).rejects.toThrow(
        /its [\d.]+ MiB need about \d+ s.*--max-freeze.*instant_snapshots=true/,
      );
      await daemon.cli(...words, '--max-freeze', '5m');
    }
    await expect(daemon.cli('send', 'v', 'nowhere', '--max-freeze', '0.002')).rejects.toThrow(/more than 0.002 s/);
  });
});

test.each([
  ['ext4', 'e2fsck -fn "$1"'],
  ['xfs', 'd=$(mktemp -d); mount -o loop,nouuid "$1" $d; umount $d; xfs_repair -n "$1" 2>&1'],
])('a snapshot of %s leaves out the blocks that have been freed, and is whole', async (fs, check) => {
  await daemon.create('v', { size: '400M', fs });
  const sums = await mounted(daemon, 'v', (path) =>
    sh('cd "$1"; head -c 200M /dev/urandom | split -b 200k -a 3; sync -f .; rm x??[b-z]; md5sum *', path),
  );
  await admin.snapshot('v', 'snap');
  const [cost] = await costs('v');
  expect(cost).toBeLessThan(fs === 'xfs' ? 80 : 25);
  await admin.restore('v', 'snap');
  expect(await mounted(daemon, 'v', (path) => sh('cd "$1"; md5sum *', path))).toBe(sums);
  await sh(check, join(daemon.root, 'volumes/v/snapshots/snap/image'));
});

test('the snapshots of a tree show what each added', async () => {
  await daemon.create('v');
  for (const file of ['one', 'two']) {
    await put(daemon, 'v', { [file]: randomBytes(3 * MiB) });
    await admin.snapshot('v');
  }
  expect(await costs('v')).toEqual([3, 3]);
});
