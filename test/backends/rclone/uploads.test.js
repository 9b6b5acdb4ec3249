// No closed file is lost, whatever ends and whenever.
import {
  appendFileSync,
  closeSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  truncateSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { once } from 'node:events';
import { get as httpGet } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { attempt, run, sh } from '../../support/commands.js';
import { killRclones, RCLONES, startWebdav, volumeRclones } from '../../support/cloud.js';
import { startDaemon } from '../../support/daemon.js';
import { mountPoints } from '../../support/leftovers.js';
import { get, MiB, put, scratchDisk, startUser, writeFiles } from '../../support/volumes.js';

/** `npm test` has time for one rclone. The host tests take each. */
const versions = Object.entries(RCLONES).slice(0, process.env.TEST_HOSTS ? undefined : 1);
/** Keeps files in the cache until the option is taken away. */
const HELD_BACK = { 'vfs-write-back': '1h' };

describe.each(versions)('with %s', (_, env) => {
  let daemon, dav, disk;
  const status = () => daemon.status('v');
  const settled = async () => {
    await expect.poll(async () => [(await status()).Health, volumeRclones()]).toEqual(['ok', []]);
  };
  const letGo = () => daemon.post('/v1/volume.set', { name: 'v', options: {}, unset: ['vfs-write-back'] });

  beforeAll(async () => {
    [dav, disk] = await Promise.all([startWebdav(), scratchDisk('ext4', '256M')]);
    daemon = await startDaemon({ root: join(disk.path, 'root'), env });
  });
  afterAll(async () => {
    await Promise.all([daemon.close(), dav.close()]);
    await disk.unmount();
  });
  beforeEach(() => sh('rm -rf "$1"/*', dav.directory));
  afterEach(async () => {
    await daemon.post('/v1/volume.remove', { name: 'v', discard: true });
    expect([volumeRclones(), mountPoints().filter((path) => path.startsWith('/run/tsvol'))]).toEqual([[], []]);
  });

  test('what is owed is shown, keeps Remove off, and outlasts a power cut with the remote down', async () => {
    await daemon.create('v', dav.options());
    const path = await daemon.mount('v');
    mkdirSync(join(path, 'deep'));
    expect(readdirSync(join(path, 'deep'))).toEqual([]);
    await dav.stop();
    writeFiles(path, { 'deep/é': 'kept', top: 'also' });
    await daemon.unmount('v');
    await expect.poll(status).toMatchObject({ Health: 'degraded', OwedUploads: 2, OwedBytes: 8 });
    const metrics = await text((await once(httpGet({ socketPath: daemon.socket, path: '/metrics' }), 'response'))[0]);
    expect(metrics).toContain('tsvol_owed_uploads{volume="v",backend="rclone"} 2');
    await expect(daemon.remove('v')).rejects.toThrow(/2 uploads \(8 B\) are owed.*"tsvol rm --discard v"/);

    await run('xfs_io', ['-x', '-c', 'shutdown', disk.path]);
    await daemon.stop('SIGKILL');
    await killRclones();
    for (const point of mountPoints().filter((one) => one.startsWith('/run/tsvol/')))
      await run('umount', ['-l', point]);
    await sh('rm -rf --one-file-system /run/tsvol');
    await disk.unmount();
    await disk.mount();
    await daemon.start();
    await expect.poll(async () => (await status()).Problem).toMatch(/2 uploads .* cannot be reached/);
    await expect(daemon.mount('v')).rejects.toThrow(/cannot be reached/);
    await dav.start();
    await settled();
    expect([dav.read('deep/é'), dav.read('top')]).toEqual(['kept', 'also']);
  });

  test('a killed rclone uploads with no Mount, even what it had open, and the next Mount replaces it', async () => {
    writeFiles(dav.directory, { rewritten: 'old content' });
    await daemon.create('v', { ...dav.options(), ...HELD_BACK });
    const path = await daemon.mount('v');
    const user = await startUser(path);
    // rclone saves its notes only when the last of a file's users has closed it.
    const other = openSync(join(path, 'rewritten'), 'w');
    writeSync(other, 'n');
    writeFileSync(join(path, 'rewritten'), 'new and longer');
    await letGo();
    await killRclones();
    expect(() => closeSync(other)).toThrow(/ENOTCONN|ECONNABORTED/);
    await expect.poll(() => dav.read('rewritten')).toBe('new and longer');
    await expect.poll(status).toMatchObject({ Health: 'dead', OwedUploads: 0 });
    expect(await get(daemon, 'v', 'rewritten')).toBe('new and longer');
    expect(await status()).toMatchObject({ HoldersNeedingRestart: ['holder'] });
    await user.stop();
    await daemon.unmount('v');
  });

  test('a new password reaches what is owed, and a container then finds its files', async () => {
    await daemon.create('v', { ...dav.options(), ...HELD_BACK });
    await put(daemon, 'v', { log: 'one\n' });
    await dav.stop();
    await dav.start('changed');
    await daemon.cli('set', 'v', '-o', `webdav-pass=${dav.pass}`, '--unset', 'vfs-write-back');
    const path = await daemon.mount('v');
    appendFileSync(join(path, 'log'), 'two\n');
    await daemon.unmount('v');
    await settled();
    expect(dav.read('log')).toBe('one\ntwo\n');
  });

  test('notes that a crash has damaged cost neither the file nor the one on the remote', async () => {
    writeFiles(dav.directory, { torn: 'good' });
    await daemon.create('v', { ...dav.options(), ...HELD_BACK });
    const path = await daemon.mount('v');
    writeFiles(path, { torn: 'never flushed', noteless: 'precious' });
    const home = join(daemon.root, 'volumes/v');
    await expect.poll(() => sh('cat "$1"/cache/vfsMeta/*/torn', home)).toContain('"Size": 13');
    await daemon.stop('SIGKILL');
    await killRclones();
    await sh('cd "$1"/cache; truncate -s0 vfs/*/torn vfsMeta/*/noteless', home);
    await daemon.start();
    await daemon.unmount('v');
    await expect.poll(async () => (await status()).Problem).toMatch(/^a crash left cached files \(2\)/);
    expect([await sh('cat "$1"/rescued/*/*/noteless', home), dav.read('torn')]).toEqual(['precious', 'good']);
    await expect(daemon.remove('v')).rejects.toThrow(/rescued/);
  });

  test('a container that outstays its Unmount is still served', async () => {
    await daemon.create('v', dav.options());
    const user = await startUser(await daemon.mount('v'));
    await daemon.unmount('v');
    writeFiles(user.view, { late: 'written' });
    await user.stop();
    await settled();
    expect(dav.read('late')).toBe('written');
  });

  test("writes stop at the disk's floor, and discarding leaves the remote alone", async () => {
    writeFiles(dav.directory, { theirs: 'untouched' });
    await daemon.create('v', { ...dav.options(), ...HELD_BACK });
    const path = await daemon.mount('v');
    const filler = join(disk.path, 'filler');
    await sh('fallocate -l $(($(df -B1 --output=avail "$1" | tail -1) - 6000000)) "$2"', disk.path, filler);
    await expect.poll(async () => (await status()).Problem).toMatch(/nearly full/);
    const write = () => attempt('dd', ['if=/dev/zero', `of=${path}/large`, `bs=${MiB}`, 'count=3']);
    expect((await write()).code).toBe(1);
    truncateSync(filler);
    await expect.poll(status).toMatchObject({ Health: 'ok' });
    expect((await write()).code).toBe(0);
    await daemon.unmount('v');
    await daemon.cli('rm', '--discard', 'v');
    expect(readdirSync(dav.directory)).toEqual(['theirs']);
    await daemon.create('v', dav.options());
  });

  test.runIf(process.env.TEST_HOSTS)('a file that was added to while the remote was down arrives whole', async () => {
    writeFiles(dav.directory, { log: 'one\n' });
    await daemon.create('v', dav.options());
    const path = await daemon.mount('v');
    expect(readFileSync(join(path, 'log'), 'utf8')).toBe('one\n');
    await dav.stop();
    appendFileSync(join(path, 'log'), 'two\n');
    await killRclones();
    await daemon.unmount('v');
    await expect.poll(async () => (await status()).Problem).toMatch(/cannot be reached/);
    await dav.start(dav.password);
    await settled();
    expect(dav.read('log')).toBe('one\ntwo\n');
  });
});
