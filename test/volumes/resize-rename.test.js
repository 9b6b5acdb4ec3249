import { statfsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { adminOf } from '../support/admin.js';
import { scratch } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { fakeTools, get, MiB, mounted, OWNED, put, startUser } from '../support/volumes.js';

let daemon, admin;
beforeAll(async () => {
  // Without this capability the kernel does not grow a mounted ext4, so the test is the same on every machine.
  daemon = await startDaemon({ wrapper: ['setpriv', '--bounding-set=-sys_resource'] });
  admin = adminOf(daemon);
});
afterAll(() => daemon.close());

const capacity = (path) => (statfsSync(path).blocks * statfsSync(path).bsize) / MiB;

test.each(['ext4', 'xfs', 'btrfs'])('%s grows in use or at its next unmount, and says which', async (fs) => {
  await daemon.create(fs, { fs, size: '300M' });
  await put(daemon, fs, { file: 'kept' });
  await admin.snapshot(fs, 'small');
  await mounted(daemon, fs, async (path) => {
    const said = await daemon.cli('resize', fs, '500M');
    expect(said).toMatch(fs === 'ext4' ? /will grow to 500 MiB at its next unmount/ : /is now 500 MiB/);
    expect(capacity(path) > 400).toBe(fs !== 'ext4');
  });
  expect(await mounted(daemon, fs, capacity)).toBeGreaterThan(400);

  expect(await admin.call('volume.resize', { name: fs, size: '700M' })).toEqual({
    sizeBytes: 700 * MiB,
    pending: false,
  });
  await admin.restore(fs, 'small');
  expect(await mounted(daemon, fs, capacity)).toBeGreaterThan(600);
  expect(statSync(join(daemon.root, 'volumes', fs, 'image')).blocks * 512).toBeGreaterThanOrEqual(700 * MiB);
  expect([await get(daemon, fs, 'file'), (await daemon.status(fs)).Size]).toEqual(['kept', '700 MiB']);
});

test('a snapshot from while a resize was pending is grown once restored', async () => {
  await daemon.create('late', { size: '32M' });
  await mounted(daemon, 'late', async () => {
    await admin.call('volume.resize', { name: 'late', size: '100M' });
    await admin.snapshot('late', 'pending');
  });
  await admin.restore('late', 'pending');
  expect(await mounted(daemon, 'late', capacity)).toBeGreaterThan(70);
});

test('a filesystem that will not grow stays usable at its old size', async () => {
  const env = { PATH: fakeTools({ resize2fs: 'echo "too many inodes" >&2; exit 1' }) };
  const own = await startDaemon({ env });
  const resize = (size) => adminOf(own).call('volume.resize', { name: 'v', size });
  await own.create('v', { size: '32M' });
  await put(own, 'v', { file: 'kept' });
  await mounted(own, 'v', async () => expect((await resize('200M')).pending).toBe(true));
  expect(await get(own, 'v', 'file')).toBe('kept');
  expect(await adminOf(own).check()).toMatchObject([
    { problem: expect.stringMatching(/would not grow .*too many inodes/) },
  ]);
  await expect(resize('100M')).rejects.toThrow(/would not grow, and is as it was .*too many inodes/);
  expect([(await own.status('v')).Size, statSync(join(own.root, 'volumes/v/image')).size]).toEqual([
    '32 MiB',
    32 * MiB,
  ]);
  expect([await get(own, 'v', 'file'), await adminOf(own).check()]).toEqual(['kept', []]);
  await own.close();
});

test('shrinking, growing past the disk and sizing a dir volume are refused, and change nothing', async () => {
  await daemon.create('fixed', { size: '32M' });
  await daemon.create('plain');
  const resize = (name, size) => expect(admin.call('volume.resize', { name, size })).rejects;
  await resize('fixed', '20M').toThrow(/cannot shrink from 32 MiB to 20 MiB/);
  await resize('fixed', '900T').toThrow(/is needed and the disk has/);
  await resize('fixed', 'big').toThrow(/is not a size/);
  await resize('plain', '1G').toThrow(/dir volumes have no size of their own/);
  expect(statSync(join(daemon.root, 'volumes/fixed/image')).size).toBe(32 * MiB);
  expect((await daemon.status('fixed')).Size).toBe('32 MiB');
});

test.each(['dir', 'overlay', 'btrfs'])('an unused %s volume is renamed with its snapshots', async (kind) => {
  await daemon.create('before', OWNED[kind]());
  await put(daemon, 'before', { file: 'kept' });
  await admin.snapshot('before', 'snap');
  const rename = (newName) => admin.call('volume.rename', { name: 'before', newName });
  const user = await startUser(await daemon.mount('before'));
  await expect(rename('after')).rejects.toThrow(/in use by process/);
  await user.stop();
  await daemon.unmount('before');
  for (const taken of ['before', 'plain']) await expect(rename(taken)).rejects.toThrow(/a volume of that name exists/);
  await expect(rename('../x')).rejects.toThrow(/not a volume name/);
  await rename('after');
  await admin.restore('after', 'snap');
  expect([await get(daemon, 'after', 'file'), await daemon.names()]).toEqual([
    'kept',
    expect.not.arrayContaining(['before']),
  ]);
  await daemon.remove('after');
});

test("a volume whose data is the user's is not renamed", async () => {
  await daemon.create('theirs', { mountpoint: scratch() });
  await expect(admin.call('volume.rename', { name: 'theirs', newName: 'x' })).rejects.toThrow(/does not own the data/);
});
