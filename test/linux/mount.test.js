import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { syscall } from '../../src/linux/addon.js';
import { lockFile } from '../../src/linux/flock.js';
import { mountAt } from '../../src/linux/mount-table.js';
import { bindMount, mount, MS, unmount } from '../../src/linux/mount.js';
import { removeTrees } from '../../src/linux/tree/remove.js';
import { scratch } from '../support/commands.js';

test('a failed call carries errno, call and path', async () => {
  const target = join(scratch(), 'missing');
  await expect(mount({ source: 'x', type: 'tmpfs' }, target)).rejects.toMatchObject({
    code: 'ENOENT',
    errno: -2,
    syscall: 'mount',
    path: target,
  });
});

test('a path with a NUL byte never reaches the kernel', async () => {
  await expect(mount({ source: 'x', type: 'tmpfs' }, `${scratch()}\0/more`)).rejects.toThrow('NUL');
});

test.each(['with space', 'tab\there', 'new\nline', 'back\\040slash', 'ünï - code'])(
  'the mount table gives back the mount point %j',
  async (name) => {
    const target = join(scratch(), name);
    mkdirSync(target);
    await mount({ source: name, type: 'tmpfs' }, target);
    expect(mountAt(target)).toMatchObject({ source: name, type: 'tmpfs', root: '/' });
    await unmount(target);
    expect(mountAt(target)).toBeUndefined();
  },
);

test('a read-only bind mount is really read-only', async () => {
  const target = scratch();
  await mount(bindMount(scratch(), MS.RDONLY), target);
  expect(() => writeFileSync(join(target, 'file'), '')).toThrow('EROFS');
  await unmount(target);
});

test('deletion enters neither a bind mount of the same filesystem nor a symlink', async () => {
  const [precious, doomed] = [scratch(), scratch()];
  writeFileSync(join(precious, 'file'), 'kept');
  symlinkSync(precious, join(doomed, 'link'));
  mkdirSync(join(doomed, 'bound'));
  await mount(bindMount(precious), join(doomed, 'bound'));
  await expect(removeTrees(doomed)).rejects.toThrow('is a mount point');
  await unmount(join(doomed, 'bound'));
  await removeTrees(doomed);
  expect(existsSync(doomed)).toBe(false);
  expect(readFileSync(join(precious, 'file'), 'utf8')).toBe('kept');
});

test('a lock has one owner at a time', async () => {
  const path = join(scratch(), 'lock');
  const first = await lockFile(path);
  expect(await lockFile(path)).toBeUndefined();
  const waiting = lockFile(path, { wait: true });
  await first.close();
  await (await waiting).close();
});

test('an absolute symlink resolves inside the given root', async () => {
  const root = scratch();
  mkdirSync(join(root, 'etc'));
  symlinkSync('/../etc', join(root, 'link'));
  expect(await syscall('resolveInRoot', root, '/link')).toBe(join(root, 'etc'));
});
