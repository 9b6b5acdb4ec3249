import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { run, sh } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { loopDevices } from '../support/leftovers.js';
import { get, MiB, mounted, put, startUser, writeFiles } from '../support/volumes.js';

let daemon;
beforeAll(async () => (daemon = await startDaemon({ env: { TSVOL_TRASH: '0' } })));
afterAll(() => daemon.close());

const imageOf = (name) => join(daemon.root, 'volumes', name, 'image');
const reserved = (name) => statSync(imageOf(name)).blocks * 512;

test.each([
  ['ext4', 16],
  ['xfs', 300],
  ['btrfs', 128],
])('%s works at %i MiB, is a hard limit, and stays reserved', async (fs, size) => {
  await daemon.create(fs, { fs, size: `${size}M` });
  expect(reserved(fs)).toBeGreaterThanOrEqual(size * MiB);
  await mounted(daemon, fs, async (path) => {
    const [{ device }] = loopDevices();
    expect(readFileSync(`/sys/block/${basename(device)}/loop/dio`, 'utf8')).toBe('1\n');
    await expect(sh('head -c "$2" /dev/zero > "$1/big"', path, `${size}M`)).rejects.toThrow(/No space left/);
    await sh('rm "$1/big"; sync -f "$1"', path);
  });
  expect(reserved(fs)).toBeGreaterThanOrEqual(size * MiB);
  await daemon.remove(fs);
});

test('a sparse terabyte takes next to no space, and a reserved one that does not fit is refused', async () => {
  await daemon.create('huge', { size: '1T', sparse: '' });
  await put(daemon, 'huge', { file: 'small' });
  expect(reserved('huge')).toBeLessThan(64 * MiB);
  await expect(daemon.create('huger', { size: '900T' })).rejects.toThrow(
    /900 TiB is needed and the disk has .* sparse=true/,
  );
  expect(await daemon.names()).not.toContain('huger');
});

test('an image that another namespace still has is not attached again', async () => {
  await daemon.create('once', { size: '16M' });
  const user = await startUser(await daemon.mount('once'));
  await daemon.unmount('once');
  writeFiles(user.view, { file: 'from the user' });
  await expect(daemon.remove('once')).rejects.toThrow(/in use by process/);
  await mounted(daemon, 'once', (path) => {
    expect(loopDevices(dirname(imageOf('once')))).toHaveLength(1);
    writeFileSync(join(path, 'reply'), 'unflushed');
    expect(readFileSync(join(user.view, 'reply'), 'utf8')).toBe('unflushed');
  });
  await user.stop();
  expect(await get(daemon, 'once', 'file')).toBe('from the user');
});

test('an image that was attached by hand is not attached again', async () => {
  await daemon.create('byhand', { size: '16M' });
  const device = await run('losetup', ['--find', '--show', imageOf('byhand')]);
  await mounted(daemon, 'byhand', () => expect(loopDevices().map((one) => one.device)).toEqual([device]));
  await run('losetup', ['-d', device]);
});

test('a damaged image is reported, and never formatted or handed out empty', async () => {
  await daemon.create('hurt', { size: '16M' });
  await mounted(daemon, 'hurt', (path) => sh('mv "$1" "$1.moved"', path));
  await expect(daemon.mount('hurt')).rejects.toThrow(/has lost its "data" directory/);
  await sh('dd if=/dev/zero of="$1" bs=4k count=1 conv=notrunc', imageOf('hurt'));
  const before = await run('md5sum', [imageOf('hurt')]);
  await daemon.create('hurt', { size: '16M' });
  await expect(daemon.mount('hurt')).rejects.toThrow(/image cannot be mounted .* repair it with the ext4 tools/);
  expect(await run('md5sum', [imageOf('hurt')])).toBe(before);
});
