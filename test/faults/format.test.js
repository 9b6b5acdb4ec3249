// Every version must open the roots that released ones wrote. fixtures/make.js says what each has in it.
import { readdirSync, statSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { readDockerRecord } from '../../dist/volumes/disk/docker-record.js';
import { FORMAT } from '../../dist/volumes/disk/record-file.js';
import { adminOf } from '../support/admin.js';
import { projectPath, sh } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { startSshd } from '../support/sshd.js';
import { get, mounted } from '../support/volumes.js';

const TOP = '/var/lib/fixture';

describe.each(Array.from({ length: FORMAT }, (_, at) => at + 1))('a root of format %i', (format) => {
  const since2 = (more) => (format >= 2 ? more : {});
  const OWNED = {
    dir: 'dir',
    overlay: 'overlay',
    ext4: 'loop',
    xfs: 'loop',
    btrfs: 'loop',
    ...since2({ instant: 'loop', pooled: 'loop' }),
  };
  const BACKENDS = {
    ...OWNED,
    layered: 'overlay',
    host: 'mountpoint',
    bind: 'mount',
    sshfs: 'sshfs',
    ...since2({ changed: 'dir', labelled: 'dir', rclone: 'rclone' }),
  };
  let daemon, admin;
  beforeAll(async () => {
    const archive = projectPath(`test/faults/fixtures/format-${format}.tar.zst`);
    await sh(`mkdir "$1"; tar -C "$1" --numeric-owner --xattrs --xattrs-include='*' -xf "$2"`, TOP, archive);
    daemon = await startDaemon({ root: `${TOP}/root`, env: { TSVOL_TRASH: '36500d' } });
    admin = adminOf(daemon);
  });
  afterAll(async () => {
    await daemon.close();
    await sh('rm -rf --one-file-system "$1"', TOP);
  });

  test('lists every volume with its backend, and passes the check', async () => {
    const { volumes } = await admin.call('volume.list');
    expect(Object.fromEntries(volumes.map(({ Name, Status }) => [Name, Status.Backend]))).toEqual(BACKENDS);
    expect(await admin.check()).toEqual([]);
  });

  test.each([...Object.keys(OWNED), 'host', 'bind'])('has the data of %s', async (name) => {
    expect(await get(daemon, name, 'file')).toBe(name);
  });

  test('keeps options', async () => {
    const { uid, gid, mode } = await mounted(daemon, 'dir', statSync);
    expect([uid, gid, mode & 0o777]).toEqual([1000, 1001, 0o750]);
    await daemon.create('dir', { uid: 1000, gid: 1001, mode: '750', snapshot_every: '36500d', snapshot_keep: 3 });
    expect((await daemon.status('xfs')).Options).toMatchObject({ fs: 'xfs', sparse: true });
  });

  test("keeps an overlay's renames and deletions, and a clone's layer", async () => {
    expect(await mounted(daemon, 'overlay', readdirSync)).toEqual(['file', 'new']);
    expect(await get(daemon, 'overlay', 'new/kept')).toBe('base\n');
    expect(await get(daemon, 'layered', 'file')).toBe('earlier dir');
  });

  test.each(Object.keys(OWNED))('restores a snapshot of %s', async (name) => {
    await admin.restore(name, 'snap');
    expect(await get(daemon, name, 'file')).toBe(`earlier ${name}`);
  });

  test.each(Object.keys(OWNED))('clones a snapshot of %s', async (name) => {
    for (const type of ['dir', 'overlay']) {
      await daemon.create(`${name}-as-${type}`, { from: `${name}@snap`, type });
      expect(await get(daemon, `${name}-as-${type}`, 'file')).toBe(`earlier ${name}`);
    }
  });

  if (format >= 2) {
    test('keeps first options, backups, and snapshots of several subvolumes', async () => {
      await daemon.create('changed', { uid: '1' });
      expect(await daemon.status('changed')).toMatchObject({ Options: { uid: 2 }, LastBackupAt: expect.any(String) });
      await daemon.cli('backup', 'restore', 'changed', '--as', 'restored');
      await admin.restore('btrfs', 'parts');
      expect([await get(daemon, 'restored', 'file'), await get(daemon, 'btrfs', 'inner/file')]).toEqual([
        'changed',
        'inner\n',
      ]);
    });

    test("keeps Docker's labels, and an rclone volume's login", async () => {
      expect(readDockerRecord(`${TOP}/root/volumes/labelled`).labels).toEqual({ team: 'shop' });
      const sshd = await startSshd({ port: 2222 });
      expect(await get(daemon, 'rclone', 'file')).toBe('rclone');
      await sshd.close();
    });
  }

  test('brings a volume back from the trash, with its snapshot', async () => {
    await admin.call('trash.restore', { name: 'removed' });
    expect(await get(daemon, 'removed', 'file')).toBe('removed');
    expect(await admin.snapshots('removed')).toMatchObject([{ snapshot: 'snap' }]);
  });

  test("keeps an SSH server's pinned key and its password", async () => {
    const sshd = await startSshd({ port: 2222 });
    await expect(daemon.mount('sshfs')).rejects.toThrow('tsvol trust sshfs');
    await daemon.cli('trust', 'sshfs');
    expect(await get(daemon, 'sshfs', 'file')).toBe('sshfs');
    await sshd.close();
  });
});
