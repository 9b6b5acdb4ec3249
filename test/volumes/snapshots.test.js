import { readdirSync, readFileSync, renameSync, statfsSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { adminOf } from '../support/admin.js';
import { scratch, sh, until } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import {
  describeTree,
  get,
  MiB,
  mounted,
  OWNED,
  put,
  scratchDisk,
  startUser,
  writeAwkwardTree,
  writeFiles,
} from '../support/volumes.js';

let daemon, admin;
beforeAll(async () => (admin = adminOf((daemon = await startDaemon({ env: { TSVOL_TRASH: '0' } })))));
afterAll(() => daemon.close());

const namesOf = async (volume) => (await admin.snapshots(volume)).map(({ snapshot }) => snapshot);

describe.each(Object.entries(OWNED))('%s', (kind, options) => {
  test('a restore brings back every attribute, and first keeps what it replaces', async () => {
    await daemon.create(kind, options());
    const original = await mounted(daemon, kind, (path) => writeAwkwardTree(path).then(() => describeTree(path)));
    expect(await admin.snapshot(kind, 'first')).toMatchObject({ snapshot: 'first', kind: 'manual', pointInTime: true });
    await expect(admin.snapshot(kind, 'first')).rejects.toThrow(/has a snapshot named first/);
    const changed = await mounted(daemon, kind, async (path) => {
      await sh('cd "$1"; echo more >> hard; rm -r sparse empty; mv deep moved; chmod 777 .', path);
      return describeTree(path);
    });
    const { replaced } = await admin.restore(kind, 'first');
    expect(await mounted(daemon, kind, describeTree)).toBe(original);

    // Writing to the restored volume must not reach the snapshot.
    await put(daemon, kind, { hard: 'scribble' });
    await admin.restore(kind, replaced);
    expect(await mounted(daemon, kind, describeTree)).toBe(changed);
    await admin.restore(kind, 'first');
    for (const name of await namesOf(kind)) await admin.removeSnapshot(kind, name);
    expect(await mounted(daemon, kind, describeTree)).toBe(original);
    expect(await admin.check()).toEqual([]);
  });

  test('one taken in use has what was written so far and says what it is, and a restore is refused', async () => {
    const name = `${kind}-busy`;
    await daemon.create(name, options());
    const user = await startUser(await daemon.mount(name));
    writeFileSync(join(user.view, 'file'), 'unflushed');
    expect((await admin.snapshot(name, 'live')).pointInTime).toBe(!['dir', 'overlay'].includes(kind));
    writeFileSync(join(user.view, 'file'), 'later');
    await expect(admin.restore(name, 'live')).rejects.toThrow(/in use by process/);
    expect(await namesOf(name)).toEqual(['live']);
    await user.stop();
    await daemon.unmount(name);
    await admin.restore(name, 'live');
    expect(await get(daemon, name, 'file')).toBe('unflushed');
  });
});

test('an unchanged file is shared with the last snapshot, even if moved, and a look-alike is not', async () => {
  await daemon.create('tree');
  const inode = (snapshot, file) => statSync(join(daemon.root, 'volumes/tree/snapshots', snapshot, 'tree', file)).ino;
  await mounted(daemon, 'tree', async (path) => {
    const write = (content) => (writeFiles(path, { edited: content }), utimesSync(join(path, 'edited'), 1, 1));
    writeFiles(path, { 'a/still': 'same' });
    write('one');
    await admin.snapshot('tree', 's1');
    write('two');
    renameSync(join(path, 'a'), join(path, 'b'));
    await admin.snapshot('tree', 's2');
  });
  expect(inode('s2', 'b/still')).toBe(inode('s1', 'a/still'));
  await admin.removeSnapshot('tree', 's1');
  await admin.restore('tree', 's2');
  expect([await get(daemon, 'tree', 'edited'), await get(daemon, 'tree', 'b/still')]).toEqual(['two', 'same']);
});

test('where the host has reflinks, a snapshot of a dir, an overlay or an image takes no space', async () => {
  const disk = await scratchDisk('xfs', '1G');
  const own = await startDaemon({ root: join(disk.path, 'root') });
  await sh('mkdir "$1/base"; head -c 20M /dev/urandom > "$1/base/lower"', disk.path);
  const free = () => statfsSync(disk.path).bfree * 4096;
  for (const [name, options] of Object.entries({
    dir: {},
    cow: { base: join(disk.path, 'base') },
    ext4: { size: '64M' },
  })) {
    await own.create(name, options);
    await mounted(own, name, (path) => sh('head -c 20M /dev/urandom > "$1/big"; sync -f "$1"', path));
    const before = free();
    await adminOf(own).snapshot(name);
    expect(before - free(), name).toBeLessThan(5 * MiB);
  }
  await own.close();
  await disk.unmount();
});

test('a snapshot of an overlay does not change with the base', async () => {
  const base = scratch();
  writeFiles(base, { file: 'then' });
  await daemon.create('cow', { base });
  await admin.snapshot('cow', 'then');
  writeFiles(base, { file: 'now', extra: '' });
  await admin.restore('cow', 'then');
  expect([await mounted(daemon, 'cow', readdirSync), await get(daemon, 'cow', 'file')]).toEqual([['file'], 'then']);
  expect(readFileSync(join(base, 'file'), 'utf8')).toBe('now');
});

test('a freeze that would pass its limit ends at it, and names the flag that allows more', async () => {
  await daemon.create('big', { size: '400M' });
  await mounted(daemon, 'big', async (path) => {
    await sh('head -c 300M /dev/zero > "$1/file"', path);
    const { code, stderr } = await daemon.tryCli('snapshot', 'create', 'big', '--max-freeze', '0');
    expect([code, stderr]).toEqual([1, expect.stringMatching(/keep its writers waiting .* --max-freeze/)]);
    writeFiles(path, { thawed: 'yes' });
  });
  expect(await namesOf('big')).toEqual([]);
  await daemon.remove('big');
});

test('removing a btrfs snapshot deletes its subvolume', async () => {
  await daemon.create('sub', OWNED.btrfs());
  for (const name of ['a', 'b']) await admin.snapshot('sub', name);
  await admin.removeSnapshot('sub', 'a');
  expect(await mounted(daemon, 'sub', (path) => readdirSync(join(dirname(path), 'snapshots')))).toHaveLength(1);
});

test('a schedule goes on after a restart, and prunes only its own snapshots', async () => {
  await daemon.create('timed', { snapshot_every: '1s', snapshot_keep: '2' });
  await admin.snapshot('timed', 'auto-mine');
  const oldest = await until(async () => (await namesOf('timed')).find((name) => name !== 'auto-mine'));
  await daemon.restart();
  const pruned = (names) => names.length === 3 && !names.includes(oldest);
  await until(async () => {
    const snapshots = await admin.snapshots('timed');
    const kinds = snapshots.map(({ kind }) => kind).sort();
    return pruned(snapshots.map(({ snapshot }) => snapshot)) && kinds.join() === 'manual,scheduled,scheduled';
  });
  await daemon.remove('timed');
});

test('what cannot be done is refused with the reason', async () => {
  await daemon.create('theirs', { mountpoint: scratch() });
  await expect(admin.snapshot('theirs')).rejects.toThrow(/does not own the data of mountpoint volumes/);
  await expect(admin.snapshot('tree', '../escape')).rejects.toThrow(/is not a snapshot name/);
  await expect(admin.restore('tree', 'nope')).rejects.toThrow(/has no snapshot "nope"/);
  await expect(admin.removeSnapshot('tree', '..')).rejects.toThrow(/has no snapshot/);
  await expect(admin.snapshot('nobody')).rejects.toThrow(/no such volume/);
});
