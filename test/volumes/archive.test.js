import { existsSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { adminOf } from '../support/admin.js';
import { scratch, sh, start, until } from '../support/commands.js';
import { startDaemon, TSVOL } from '../support/daemon.js';
import { mountFaultyFiles } from '../support/faulty-files.js';
import { shellOf } from '../support/shell.js';
import { describeTree, get, mounted, OWNED, put, writeAwkwardTree } from '../support/volumes.js';

let daemon, admin, original, work, shell, succeeds;
beforeAll(async () => {
  daemon = await startDaemon();
  admin = adminOf(daemon);
  ({ work, shell, succeeds } = shellOf(daemon));
  await daemon.create('source');
  original = await mounted(daemon, 'source', (path) => writeAwkwardTree(path).then(() => describeTree(path)));
  await daemon.create('large');
  await mounted(daemon, 'large', (path) => sh('head -c 40M /dev/urandom > "$1/file"', path));
});
afterEach(async () => {
  await until(async () => (await admin.jobs()).length === 0);
  await daemon.remove('copy');
  expect(await admin.check()).toEqual([]);
});
afterAll(() => daemon.close());

test.each([
  ['a.tar', /^\.\/PaxHeaders/, ''],
  ['a.tgz', /^\x1f\x8b/, '-o size=32M'], // eslint-disable-line no-control-regex
  ['a.tar.zst', /^\x28\xb5/, '-o type=overlay'],
])('%s keeps every attribute, and is read by its content', async (file, magic, options) => {
  await succeeds(`tsvol export source -o ${file}; mv ${file} nameless; tsvol import copy nameless ${options}`);
  expect(readFileSync(join(work, 'nameless'), 'latin1')).toMatch(magic);
  expect(statSync(join(work, 'nameless')).size).toBeLessThan(2 ** 20);
  expect(await mounted(daemon, 'copy', describeTree)).toBe(original);
});

test('an export is ordinary tar, and the standard streams are the default', async () => {
  await succeeds(`mkdir out; tsvol export source | tar -x --xattrs --xattrs-include='*' --acls --numeric-owner -C out`);
  expect(await describeTree(join(work, 'out'))).toBe(original);
  await succeeds('tsvol export large | tsvol import copy');
  expect(await get(daemon, 'copy', 'file')).toBe(await get(daemon, 'large', 'file'));
});

test.each(Object.keys(OWNED))('a snapshot of %s is exported as it was', async (kind) => {
  await daemon.create(kind, OWNED[kind]());
  await put(daemon, kind, { file: 'then' });
  await admin.snapshot(kind, 'snap');
  await put(daemon, kind, { file: 'now' });
  expect((await shell(`tsvol export ${kind}@snap | tar -xO ./file`)).stdout).toBe('then');
});

test('a volume in use is exported as one point in time, or with a note that it is not', async () => {
  await daemon.create('tmp', { type: 'tmpfs', device: 'tmpfs' });
  for (const [name, stderr] of [
    ['ext4', ''],
    ['tmp', 'tmp is in use, so this copy is not a single point in time.\n'],
  ]) {
    await mounted(daemon, name, async () => {
      await put(daemon, name, { file: 'live' });
      expect(await shell(`tsvol export ${name} | tar -xO ./file`)).toEqual({ code: 0, stdout: 'live', stderr });
    });
  }
});

test('a failed export leaves no file, spares an earlier one, and is no valid archive on a stream', async () => {
  const faulty = await mountFaultyFiles();
  await daemon.create('failing', { mountpoint: faulty.path });
  faulty.failReads();
  await succeeds('mkdir failed; echo earlier > failed/a.tar.gz');
  const { code, stderr } = await shell('tsvol export failing -o failed/a.tar.gz');
  expect([code, stderr]).toEqual([1, expect.stringMatching(/volume "failing": .*EIO.*"blockless"/)]);
  expect((await shell('ls -A failed; cat failed/*')).stdout).toBe('a.tar.gz\nearlier\n');
  for (const compression of ['none', 'gzip', 'zstd']) {
    expect((await shell(`tsvol export failing --compression ${compression} > stream`)).code).toBe(1);
    expect((await shell('tar tf stream')).code).toBe(2);
  }
  await daemon.remove('failing');
  await faulty.unmount();
});

test('a file that claims to have no blocks is exported with its content', async () => {
  const faulty = await mountFaultyFiles();
  await daemon.create('fuse', { mountpoint: faulty.path });
  await succeeds(`[ $(stat -c %b ${faulty.path}/blockless) = 0 ]
    tsvol export fuse 2>/dev/null | tar -xO ./blockless | cmp - ${faulty.path}/blockless`);
  await daemon.remove('fuse');
  await faulty.unmount();
});

test('a socket, which tar cannot hold, is named', async () => {
  await daemon.create('copy');
  await mounted(daemon, 'copy', (path) =>
    sh(`python3 -c 'import socket; socket.socket(1).bind("'$1'/db.sock")'`, path),
  );
  expect(await shell('tsvol export copy -o socket.tar')).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/sockets were left out.*"db.sock"/),
  });
});

test('an export into a reader that has had enough ends quietly', async () => {
  expect(await shell('tsvol export large | head -c 1 > /dev/null')).toMatchObject({ code: 141, stderr: '' });
});

/** Starts a command whose output nobody reads, and waits until the daemon is at work on it. */
async function begin(words) {
  const running = start(process.execPath, [TSVOL, '--socket', daemon.socket, ...words]);
  running.child.stdout.pause();
  await until(async () => (await admin.jobs())[0]?.bytes >= (words[0] === 'export' ? 1 : 0));
  return running;
}

test('an export of a volume at rest fails if a container starts on it, in place of coming out torn', async () => {
  const exporting = await begin(['export', 'large']);
  await put(daemon, 'large', { meanwhile: 'written' });
  exporting.child.stdout.resume();
  expect(await exporting.finished).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/a container began to use large/),
  });
});

test('a volatile volume is not handed out with changes that an export is still reading', async () => {
  await daemon.create('volatile', { base: scratch(), volatile: '' });
  await daemon.mount('volatile');
  await put(daemon, 'volatile', { file: Buffer.alloc(20 * 2 ** 20, 1) });
  const exporting = await begin(['export', 'volatile']);
  await daemon.unmount('volatile');
  await expect(daemon.mount('volatile')).rejects.toThrow(/cannot be discarded during an export/);
  await exporting.stop();
});

test('a filesystem mounted inside a volume is named, in place of being left out', async () => {
  const mountpoint = scratch();
  await sh('mkdir "$1/inner"; mount -t tmpfs tmpfs "$1/inner"', mountpoint);
  await daemon.create('nested', { mountpoint });
  const { stderr } = await shell('tsvol export nested');
  await sh('umount "$1/inner"', mountpoint);
  expect(stderr).toMatch(/another filesystem is mounted (inside it, )?at "?inner/);
});

test('long work keeps Remove off but not containers, and Ctrl-C cancels it and cleans up', async () => {
  await daemon.mount('large');
  const exporting = await begin(['export', 'large']);
  await put(daemon, 'large', { meanwhile: 'fine' });
  await daemon.unmount('large');
  await expect(daemon.remove('large')).rejects.toThrow(/busy with an export/);
  expect(await exporting.stop('SIGINT')).toBe('SIGINT');
  await until(async () => (await admin.jobs()).length === 0);

  await succeeds('echo 1 > one; tar cf one.tar one');
  const importing = await begin(['import', 'copy']);
  importing.child.stdin.write(readFileSync(join(work, 'one.tar')));
  await until(() => /^copy: 10 KiB in \d+ s/m.test(importing.output()), importing.output);
  await importing.stop('SIGINT');
  await until(async () => (await admin.jobs()).length === 0);
  expect(existsSync(join(daemon.root, 'volumes/copy'))).toBe(false);
});
