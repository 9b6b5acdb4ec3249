import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { scratch, sh } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { describeTree, get, mounted, put, startUser, writeFiles } from '../support/volumes.js';

let daemon;
beforeAll(async () => (daemon = await startDaemon({ env: { TSVOL_TRASH: '0' } })));
afterAll(() => daemon.close());

test('the base is never changed, whatever its name, and its directories can be renamed', async () => {
  const base = join(scratch(), 'a,b:c\\d upperdir=x');
  writeFiles(base, { 'dir/file': 'original', doomed: 'original', edited: 'original' });
  await sh('chown 5:6 "$1"; chmod 751 "$1"', base);
  const before = await describeTree(base);
  await daemon.create('cow', { base });
  await mounted(daemon, 'cow', (path) => {
    expect(statSync(path)).toMatchObject({ uid: 5, gid: 6, mode: 0o40751 });
    renameSync(join(path, 'dir'), join(path, 'moved'));
    rmSync(join(path, 'doomed'));
    writeFiles(path, { edited: 'changed' });
  });
  expect(await mounted(daemon, 'cow', readdirSync)).toEqual(['edited', 'moved']);
  expect(await get(daemon, 'cow', 'moved/file')).toBe('original');
  await daemon.remove('cow');
  await daemon.cli('check');
  expect(await describeTree(base)).toBe(before);
});

test('a volatile volume keeps its changes while a container has it, whatever holders are on record', async () => {
  const base = scratch();
  writeFiles(base, { file: 'original' });
  await daemon.create('brief', { base, volatile: 'true' });
  const user = await startUser(await daemon.mount('brief', 'never released'));
  await put(daemon, 'brief', { file: 'changed' });
  await daemon.restart();
  expect(await get(daemon, 'brief', 'file')).toBe('changed');
  await user.stop();
  expect(await get(daemon, 'brief', 'file')).toBe('original');
  await daemon.unmount('brief', 'never released');
});

test('an upper directory that another namespace still has is neither mounted again nor discarded', async () => {
  await daemon.create('live', { base: scratch(), volatile: '' });
  const user = await startUser(await daemon.mount('live'));
  writeFiles(user.view, { file: 'in use' });
  await daemon.unmount('live');
  await expect(daemon.mount('live')).rejects.toThrow(/\(sleep\) still has an earlier mount .* stop the containers/);
  expect(readFileSync(join(user.view, 'file'), 'utf8')).toBe('in use');
  await user.stop();
  expect(await mounted(daemon, 'live', readdirSync)).toEqual([]);
});

test.each(['base', 'mountpoint'])('a %s that is no directory, or overlaps the root, is refused', async (key) => {
  const directory = scratch();
  writeFiles(directory, { file: '' });
  symlinkSync(join(daemon.root, 'volumes'), join(directory, 'link'));
  const attempt = (path) => expect(daemon.create('bad', { [key]: path })).rejects;
  await attempt('relative').toThrow(/not an absolute path/);
  await attempt(join(directory, 'file')).toThrow(/is not a directory/);
  await attempt(join(directory, 'file/below')).toThrow(/is not a directory|does not exist/);
  for (const path of [daemon.root, dirname(daemon.root), join(directory, 'link')])
    await attempt(path).toThrow(/overlaps/);
});

test.each(['base', 'mountpoint'])('a %s that has gone fails Mount, in place of being made empty', async (key) => {
  const path = join(scratch(), 'disk');
  mkdirSync(path);
  await daemon.create(key, { [key]: path });
  renameSync(path, `${path}.away`);
  await expect(daemon.mount(key)).rejects.toThrow(/does not exist on the host; .* mount the disk/);
  await daemon.remove(key);
});
