// Two daemons with one pool on a local disk. test/hosts has pools on CephFS and NFSv4.
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, statfsSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { judgeMount } from '#src/backends/loop/pool/fencing.js';
import { parseMountTable } from '#src/linux/mount-table.js';
import { adminOf } from '../support/admin.js';
import { run, scratch, sh, start, until } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { fileWith, repositoryAt, seedRepository } from '../support/restic.js';
import { shellOf } from '../support/shell.js';
import { fakeTools, get, MiB, mounted, put, startUser, writeFiles } from '../support/volumes.js';

const HELD = `it is held by the host "${hostname()}"`;
const formats = join(scratch(), 'formats');
const pool = join(scratch(), 'pool');
let one, two;

const homeOf = (name) => join(pool, 'volumes', name);
const imageOf = (name) => sh('ls "$1"/*.image', homeOf(name));
const listing = () => adminOf(one).call('pool.list', { pool });
const holderOf = async (name) => (await listing()).volumes.find((volume) => volume.name === name).holder;
const sizeIn = (daemon, name) => mounted(daemon, name, (path) => statfsSync(path).blocks * statfsSync(path).bsize);
async function share(name, options) {
  for (const daemon of [one, two]) await daemon.create(name, { pool, size: '16M', ...options });
}

beforeAll(async () => {
  const env = { PATH: fakeTools({ 'mkfs.ext4': `echo "$@" >>${formats}; exec /sbin/mkfs.ext4 "$@"` }) };
  [one, two] = await Promise.all([startDaemon({ env }), startDaemon({ env })]);
  expect(await one.cli('pool', 'init', pool)).toBe(`${pool} is a pool on a local disk, for this host alone`);
});
afterAll(() => Promise.all([one?.close(), two?.close()]));

describe('what is refused', () => {
  test('a directory without a marker gets no volume, and no volume is made anew at a Mount', async () => {
    const bare = scratch();
    for (const path of [bare, join(bare, 'missing')]) {
      await expect(one.create('early', { pool: path })).rejects.toThrow('is not a pool');
    }
    expect(readdirSync(bare)).toEqual([]);

    await share('gone');
    renameSync(pool, `${pool}.away`);
    mkdirSync(pool);
    await expect(one.mount('gone')).rejects.toThrow('is not a pool');
    expect(await one.status('gone')).toMatchObject({ Backend: 'loop', RemoveDeletesData: false });
    await one.cli('pool', 'init', pool);
    await expect(one.mount('gone')).rejects.toThrow('it is not in the pool');
    await sh('rm -r "$1"; mv "$1.away" "$1"', pool);
  });

  test('a new pool under the mount point of a share that is not mounted', async () => {
    const share = scratch();
    await run('mount', ['--bind', fileWith(`:/ ${share} ceph _netdev 0 0\n`), '/etc/fstab']);
    const init = one.cli('pool', 'init', join(share, 'volumes')).finally(() => run('umount', ['/etc/fstab']));
    await expect(init).rejects.toThrow(/which \/etc\/fstab lists; mount the share/);
    await expect(one.cli('pool', 'init', '/run/media/pool')).rejects.toThrow('nothing is mounted for it under');
    expect(readdirSync(share)).toEqual([]);
  });

  test('a directory with other files, an unknown filesystem, and markers from elsewhere', async () => {
    const init = (path) => adminOf(one).call('pool.init', { pool: path });
    const path = scratch();
    writeFiles(path, { mine: '' });
    await expect(init(path)).rejects.toThrow('is not empty');
    await expect(init('/run/pool')).rejects.toThrow('tmpfs is not known to');
    await expect(init(join(one.root, 'pool'))).rejects.toThrow("overlaps tsvol's own");
    await expect(init('pool')).rejects.toThrow('not an absolute path');
    const markers = {
      '{"format":2}': 'upgrade tsvol',
      '{"format":1,"filesystem":"nfs4"}': "each other's locks",
      '': 'not valid',
    };
    for (const [text, reason] of Object.entries(markers)) {
      writeFileSync(join(path, 'tsvol-pool.json'), text);
      await expect(one.create('odd', { pool: path })).rejects.toThrow(reason);
    }
  });

  test.each([
    ['nfs', 'vers=3,hard', 'N', 'NFSv3'],
    ['nfs4', 'vers=4.2,hard,nolock', 'N', 'nolock'],
    ['nfs4', 'vers=4.2,hard,local_lock=flock', 'N', 'local_lock=flock'],
    ['nfs4', 'vers=4.1,softerr,local_lock=none', 'N', 'softerr'],
    ['nfs4', 'vers=4.1,hard,nocto', 'N', 'nocto'],
    ['nfs4', 'vers=4.2,hard,local_lock=none', 'Y\n', 'recover_lost_locks'],
    ['nfs4', 'vers=4.2,hard,local_lock=none', '', 'recover_lost_locks'],
    ['fuse.sshfs', 'user_id=0', '', 'fuse.sshfs'],
    ['cifs', 'vers=3.1.1', '', 'cifs'],
  ])('%s with %s', (type, options, recoverLostLocks, reason) => {
    const [entry] = parseMountTable(`40 1 0:50 / /mnt rw - ${type} server:/ rw,${options}`);
    expect(() => judgeMount(entry, recoverLostLocks)).toThrow(reason);
  });

  test('instant_snapshots, a rename, another pool, and an image attached by hand', async () => {
    await expect(one.create('instant', { pool, instant_snapshots: 'true' })).rejects.toThrow('fs=btrfs');
    await share('fixed');
    await expect(one.cli('rename', 'fixed', 'other')).rejects.toThrow('other hosts find it by its name');
    await expect(one.cli('set', 'fixed', '-o', 'pool=/mnt')).rejects.toThrow('cannot be changed');
    await expect(one.create('fixed', { pool: '/mnt' })).rejects.toThrow('a different pool');
    const device = await run('losetup', ['-f', '--show', await imageOf('fixed')]);
    await expect(one.mount('fixed').finally(() => run('losetup', ['-d', device]))).rejects.toThrow(device);
  });
});

test("hosts that create a volume at once format it once, and go by the pool's record", async () => {
  writeFileSync(formats, '');
  await Promise.all([one.create('raced', { pool, size: '16M' }), two.create('raced', { pool, size: '24M' })]);
  expect(readFileSync(formats, 'utf8').trim().split('\n')).toHaveLength(1);
  expect((await one.status('raced')).SizeBytes).toBe((await two.status('raced')).SizeBytes);
  expect(JSON.parse(readFileSync(join(two.root, 'volumes/raced/volume.json'), 'utf8')).format).toBe(2);
  expect(readdirSync(join(pool, 'staging'))).toEqual([]);

  await one.cli('resize', 'raced', '64M');
  await two.cli('set', 'raced', '-o', 'uid=7');
  expect(await sizeIn(two, 'raced')).toBeGreaterThan(48 * MiB);
  await two.create('raced', { pool, size: '24M' });
  expect(await mounted(one, 'raced', (path) => run('stat', ['-c%u', path]))).toBe('7');
  expect(await two.status('raced')).toMatchObject({ SizeBytes: 64 * MiB });
});

test.concurrent('one host has it for as long as its device exists, whatever becomes of its daemon', async () => {
  const first = await startDaemon();
  for (const daemon of [first, two]) await daemon.create('held', { pool, size: '16M' });
  const path = await first.mount('held', 'a');
  expect(await first.mount('held', 'b')).toBe(path);
  writeFiles(path, { file: 'from the first' });
  const user = await startUser(path);
  await first.stop('SIGKILL');
  await run('umount', [join(path, '..')]);
  await expect(two.mount('held')).rejects.toThrow(HELD);
  expect(await holderOf('held')).toBe(hostname());

  await first.start();
  expect(await get(first, 'held', 'file')).toBe('from the first');
  const waiting = two.mount('held');
  await user.stop();
  for (const id of ['a', 'b']) await first.unmount('held', id);
  expect(readFileSync(join(await waiting, 'file'), 'utf8')).toBe('from the first');
  await two.unmount('held');
  await until(async () => (await holderOf('held')) === undefined);
  await first.close();
});

test.concurrent('a caller that leaves keeps no lock', async () => {
  await share('left');
  const image = await imageOf('left');
  const locker = start('flock', [image, 'sh', '-c', 'echo ready; read line']);
  await until(() => locker.output());
  await expect(one.call('Mount', { Name: 'left' }, AbortSignal.timeout(500))).rejects.toThrow();
  locker.child.stdin.end();
  await put(two, 'left', { file: 'free' });
  expect(await one.status('left')).toMatchObject({ Holders: 0 });
});

test.concurrent("Remove forgets it, and pool rm takes it through the pool's trash", async () => {
  await share('kept');
  await put(one, 'kept', { file: 'kept' });
  await one.remove('kept');
  expect(await adminOf(one).trash()).toEqual([]);
  await mounted(two, 'kept', () => expect(one.cli('pool', 'rm', pool, 'kept')).rejects.toThrow(HELD));
  await one.cli('pool', 'rm', pool, 'kept');
  expect(await one.cli('pool', 'ls', pool)).toMatch(/IN THE TRASH.*\nkept +16/);
  await expect(two.mount('kept')).rejects.toThrow('it is not in the pool');
  await one.cli('pool', 'restore', pool, 'kept');
  expect(await get(two, 'kept', 'file')).toBe('kept');

  const hasty = await startDaemon({ env: { TSVOL_TRASH: '0' } });
  await hasty.cli('pool', 'rm', pool, 'kept').finally(hasty.close);
  expect(['trash', 'garbage'].flatMap((part) => readdirSync(join(pool, part)))).toEqual([]);
  expect(existsSync(homeOf('kept'))).toBe(false);
});

test.concurrent.for([
  ['ext4', '16M', '48M'],
  ['xfs', '300M', '400M'],
  ['btrfs', '128M', '256M'],
])('snapshots of %s follow the volume', async ([fs, size, larger]) => {
  await share(fs, { fs, size, sparse: 'true' });
  const before = await sizeIn(one, fs);
  await mounted(one, fs, async (path) => {
    writeFiles(path, { file: 'first' });
    await adminOf(one).snapshot(fs, 'first');
    await expect(adminOf(two).snapshot(fs, 'elsewhere')).rejects.toThrow(HELD);
    expect(await adminOf(two).snapshots(fs)).toMatchObject([{ snapshot: 'first' }]);
    await adminOf(one).call('volume.resize', { name: fs, size: larger });
  });
  await put(two, fs, { file: 'second' });
  const { replaced } = await adminOf(two).restore(fs, 'first');
  expect(await get(one, fs, 'file')).toBe('first');
  expect(await sizeIn(one, fs)).toBeGreaterThan(before * 1.2);
  await adminOf(one).removeSnapshot(fs, 'first');
  await adminOf(one).restore(fs, replaced);
  expect(await get(two, fs, 'file')).toBe('second');
});

test.concurrent('no host mounts what a restore has left half done, and repeating the restore mends it', async () => {
  await share('torn');
  await put(one, 'torn', { file: 'whole' });
  await adminOf(one).snapshot('torn', 'good');
  await put(one, 'torn', { file: 'later' });
  // The restore fails when it finds that this snapshot is longer than the image.
  await sh('truncate -s +8M "$1"/snapshots/good/*.image', homeOf('torn'));
  await expect(adminOf(one).restore('torn', 'good')).rejects.toThrow('cut short');
  await expect(two.mount('torn')).rejects.toThrow('a restore of its snapshot good was interrupted');
  await sh('truncate -s -8M "$1"/snapshots/good/*.image', homeOf('torn'));
  await two.cli('snapshot', 'restore', 'torn', 'good', '--no-safety-snapshot');
  expect(await get(one, 'torn', 'file')).toBe('whole');
});

test.concurrent('export, import, files, cp and clones work, and never replace a volume of the pool', async () => {
  await share('origin');
  await put(one, 'origin', { file: 'text' });
  const { shell, succeeds } = shellOf(one);
  await succeeds(`tsvol export origin -o out.tar; tsvol import imported out.tar -o pool=${pool} -o size=16M`);
  expect((await shell('tsvol files origin')).stdout).toContain('file');
  expect((await shell('tsvol cp origin:/file copied; cat copied')).stdout).toBe('text');
  await one.create('cloned', { from: 'imported', pool });
  await two.create('cloned', { from: 'imported', pool });
  expect(await get(two, 'cloned', 'file')).toBe('text');
  await one.remove('imported');
  expect((await shell(`tsvol import imported out.tar -o pool=${pool}`)).stderr).toContain('has a volume of that name');
});

test.concurrent('a schedule runs once for all hosts, and its backups are one series', async () => {
  const repository = repositoryAt();
  seedRepository(repository.location);
  await share('timed', { snapshot_every: '2s', backup_every: '3s', backup_keep: 'all', ...repository.options });
  const times = async () => (await adminOf(two).snapshots('timed')).map(({ createdAt }) => Date.parse(createdAt));
  await mounted(one, 'timed', () => until(async () => (await times()).length >= 2));
  await until(async () => (await times()).length >= 5);
  await until(async () => (await repository.snapshots()).length >= 2);
  await until(() => adminOf(one).call('volume.set', { name: 'timed', unset: ['snapshot_every', 'backup_every'] }));
  const scheduled = (await adminOf(two).snapshots('timed')).filter(({ kind }) => kind === 'scheduled');
  const gaps = scheduled
    .slice(1)
    .map(({ createdAt }, at) => Date.parse(createdAt) - Date.parse(scheduled[at].createdAt));
  expect(Math.min(...gaps)).toBeGreaterThanOrEqual(2000);
  const hosts = new Set((await repository.snapshots()).map((backup) => backup.hostname));
  expect([...hosts]).toEqual([expect.stringMatching(/^pool-/)]);
});

test.concurrent('a schedule that is all that keeps a volume gives way to a host that mounts it', async () => {
  const [repository, begun] = [repositoryAt(), join(scratch(), 'begun')];
  seedRepository(repository.location);
  const restic = `case " $* " in *' backup '*) touch ${begun}; exec sleep 600;; esac; exec /usr/bin/restic "$@"`;
  const slow = await startDaemon({ env: { PATH: fakeTools({ restic }) } });
  await slow.create('wanted', { pool, size: '16M', backup_every: '1s', ...repository.options });
  await until(() => existsSync(begun), slow.log);
  await two.create('wanted', { pool });
  await put(two, 'wanted', { file: 'mine' }).finally(slow.close);
  expect(await get(two, 'wanted', 'file')).toBe('mine');
  await until(() => two.remove('wanted'));
});

test.concurrent('its filesystem is xfs unless that is too large or another is given', async () => {
  await one.create('usual', { pool, sparse: 'true' });
  await one.create('small', { pool, size: '16M' });
  const fsOf = async (name) => (await one.status(name)).Options.fs;
  expect([await fsOf('usual'), await fsOf('small')]).toEqual(['xfs', 'ext4']);
});
