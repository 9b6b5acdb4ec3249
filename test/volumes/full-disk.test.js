// Snapshots that fill what they are kept on.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { adminOf } from '../support/admin.js';
import { sh, until } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { get, MiB, mounted, put, scratchDisk } from '../support/volumes.js';

async function onSmallDisk(work) {
  const disk = await scratchDisk('ext4', '128M');
  const daemon = await startDaemon({ root: join(disk.path, 'root'), env: { TSVOL_TRASH: '0' } });
  try {
    await work(daemon, adminOf(daemon), disk);
  } finally {
    await daemon.close();
    await disk.unmount();
  }
}

test('a schedule that has filled the disk goes on, and gives way to a restore', () =>
  onSmallDisk(async (daemon, admin, disk) => {
    await daemon.create('v', { size: '16M', snapshot_every: '1s', snapshot_keep: 100, instant_snapshots: 'false' });
    await put(daemon, 'v', { file: 'good', bulk: randomBytes(9 * MiB) });
    await admin.snapshot('v', 'good');
    await put(daemon, 'v', { file: 'bad' });
    await until(() => daemon.log().includes('removed a scheduled snapshot to make room'), daemon.log);
    await daemon.cli('set', 'v', '-o', 'snapshot_every=1d');
    await sh('cat /dev/zero > "$1/filler" || true', disk.path);
    const { code, stderr } = await daemon.tryCli('snapshot', 'restore', 'v@good');
    expect([code, stderr]).toEqual([0, expect.stringMatching(/scheduled snapshots were removed to make room: auto-/)]);
    expect(await get(daemon, 'v', 'file')).toBe('good');
  }));

test('a restore with no room for its safety snapshot says so, and does without on request', () =>
  onSmallDisk(async (daemon, admin) => {
    await daemon.create('v');
    await put(daemon, 'v', { file: 'good' });
    await admin.snapshot('v', 'good');
    await put(daemon, 'v', { file: 'bad', bulk: Buffer.alloc(70 * MiB, 1) });
    await expect(admin.restore('v', 'good')).rejects.toThrow(/could not be kept first.*no space.*--no-safety-snapshot/);
    expect(await get(daemon, 'v', 'file')).toBe('bad');
    await daemon.cli('snapshot', 'restore', 'v@good', '--no-safety-snapshot');
    expect([await get(daemon, 'v', 'file'), (await admin.snapshots('v')).length]).toEqual(['good', 1]);
  }));

test('a btrfs volume that is full of its snapshots names them', async () => {
  const daemon = await startDaemon();
  const admin = adminOf(daemon);
  await daemon.create('v', { size: '128M', fs: 'btrfs' });
  await admin.snapshot('v', 'empty');
  await mounted(daemon, 'v', (path) => sh('cat /dev/urandom > "$1/f" || true; truncate -s -1M "$1/f"', path));
  await admin.restore('v', 'empty');
  await mounted(daemon, 'v', () =>
    expect.poll(async () => (await daemon.status('v')).Problem).toMatch(/its snapshots \(2, .*tsvol snapshot rm/),
  );
  await daemon.close();
});

test('a disk that has room but no inodes says that', () =>
  onSmallDisk(async (daemon, _, disk) => {
    await sh('cd "$1"; mkdir many; cd many; seq 40000 | xargs touch 2>/dev/null || true', disk.path);
    await expect(daemon.create('v')).rejects.toThrow(/has no inode left/);
  }));
