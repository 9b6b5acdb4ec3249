import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { adminOf } from '../support/admin.js';
import { run, scratch, sh } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { processes } from '../support/leftovers.js';
import { fakeTools, get, put, scratchDisk } from '../support/volumes.js';
import { emptyWorld, exportOf, importFrom } from './world.js';

/** To the last block: large writes first, then files and directories that need one block each. */
const fill = (directory) =>
  sh(
    `cd "$1"; mkdir -p filler; cd filler; exec 2>/dev/null
     for round in 1 2; do cat /dev/zero >> big || true; sync -f .; done
     i=0; while echo x > "file$((i += 1))"; do :; done; while mkdir "directory$((i += 1))"; do :; done`,
    directory,
  );

async function expectNothingNew(daemon, names) {
  expect([await daemon.names(), await adminOf(daemon).check()]).toEqual([names, []]);
  expect(readdirSync(join(daemon.root, 'staging'))).toEqual([]);
}

test.each([
  ['ext4', '96M'],
  ['xfs', '300M'],
])('on a full %s, what needs room says so and leaves nothing, while Unmount and Remove work', async (fs, size) => {
  const disk = await scratchDisk(fs, size);
  const daemon = await startDaemon({ root: join(disk.path, 'root') });
  const admin = adminOf(daemon);
  const long = 'l'.repeat(255);
  const volumes = { cow: { base: scratch() }, image: { size: '16M' }, [long]: {}, plain: {} };
  for (const [name, options] of Object.entries(volumes)) {
    await daemon.create(name, options);
    await put(daemon, name, { file: 'x'.repeat(100_000) });
    await daemon.mount(name);
  }
  const archive = await exportOf(daemon, 'plain');
  await fill(disk.path);

  const attempts = [
    () => daemon.create('new', { size: '16M' }),
    () => daemon.create('new', { size: '16M', sparse: '' }),
    () => daemon.create('new', { from: 'plain' }),
    () => importFrom(daemon, 'new', {}, archive),
    () => admin.snapshot('plain'),
    () => admin.snapshot('image'),
    () => admin.call('volume.resize', { name: 'image', size: '32M' }),
  ];
  for (const attempt of attempts) await expect(attempt(), String(attempt)).rejects.toThrow(/free some/);
  // Its space is reserved, so a loop volume does not notice.
  await put(daemon, 'image', { more: Buffer.alloc(4 * 2 ** 20) });
  for (const name of Object.keys(volumes)) await daemon.unmount(name);
  await daemon.restart();
  await expectNothingNew(daemon, Object.keys(volumes));
  for (const name of [long, 'cow', 'plain', 'image']) await daemon.remove(name);
  await emptyWorld(daemon);
  await daemon.close();
  await disk.unmount();
});

test('a copy that would fill the disk is stopped while there is still room for other volumes', async () => {
  const disk = await scratchDisk('ext4', '3G');
  const daemon = await startDaemon({ root: join(disk.path, 'root') });
  await daemon.create('big');
  await sh(
    'head -c 1M /dev/urandom > "$1/seed"; cd "$1"; for i in $(seq 300); do cp seed $i; done',
    join(daemon.root, 'volumes/big/data'),
  );
  await sh('fallocate -l $(($(df -B1 --output=avail "$1" | tail -1) - 330 * 2**20)) "$1/filler"', disk.path);
  // It would just fit, and leave next to nothing.
  await expect(adminOf(daemon).snapshot('big')).rejects.toThrow(/stopped before it filled the disk/);
  await expectNothingNew(daemon, ['big']);
  await daemon.close();
  await disk.unmount();
});

test('on a read-only disk, volumes stay listed and readable, and each change says why it fails', async () => {
  const disk = await scratchDisk('ext4', '64M');
  const daemon = await startDaemon({ root: join(disk.path, 'root') });
  await daemon.create('image', { size: '16M' });
  await daemon.create('plain');
  await put(daemon, 'plain', { file: 'kept' });
  await daemon.stop();
  await run('mount', ['-o', 'remount,ro', disk.path]);
  await daemon.start();
  const attempts = [
    daemon.create('new'),
    daemon.remove('plain'),
    daemon.mount('image'),
    adminOf(daemon).snapshot('plain'),
  ];
  for (const outcome of await Promise.allSettled(attempts))
    expect(String(outcome.reason)).toMatch(/a filesystem is read-only/);
  expect(await get(daemon, 'plain', 'file')).toBe('kept');
  await expectNothingNew(daemon, ['image', 'plain']);
  await run('mount', ['-o', 'remount,rw', disk.path]);
  await daemon.close();
  await disk.unmount();
});

test('a mkfs that fails or hangs is named, is killed, and leaves nothing', async () => {
  const PATH = fakeTools({ 'mkfs.xfs': 'echo "bad luck" >&2; exit 1', 'mkfs.ext4': 'sleep 1d' });
  const daemon = await startDaemon({ env: { PATH } });
  await expect(daemon.create('v', { fs: 'xfs', sparse: '' })).rejects.toThrow(/mkfs.xfs failed: bad luck/);
  await expect(daemon.create('v', { size: '16M' })).rejects.toThrow(/creating is taking more than 25 s/);
  await expectNothingNew(daemon, []);
  expect(processes().filter((command) => command.includes('sleep'))).toEqual([]);
  await daemon.create('v');
  await daemon.close();
});

test('with no loop device to be had, Create and Mount name the cure and leave nothing', async () => {
  const daemon = await startDaemon();
  await daemon.create('old', { size: '16M' });
  await run('mount', ['-o', 'bind,nodev', '/dev/null', '/dev/loop-control']);
  const outcomes = await Promise.allSettled([daemon.create('new', { size: '16M' }), daemon.mount('old')]);
  await run('umount', ['/dev/loop-control']);
  for (const { reason } of outcomes) expect(String(reason)).toMatch(/no loop device can be had .*modprobe loop/);
  await expectNothingNew(daemon, ['old']);
  await put(daemon, 'old', { file: 'works again' });
  await daemon.close();
});
