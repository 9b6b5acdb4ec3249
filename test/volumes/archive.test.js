import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { adminOf } from '../support/admin.js';
import { attempt, scratch, sh, start, until } from '../support/commands.js';
import { startDaemon, TSVOL } from '../support/daemon.js';
import { describeTree, fakeTools, get, mounted, OWNED, put, writeAwkwardTree } from '../support/volumes.js';

let daemon, admin, original, work;
beforeAll(async () => {
  // A tar that fails at the end, for a volume that has this file.
  const tar = `/usr/bin/tar "$@" || exit; for a; do [ ! -e "$a/make-tar-fail" ] || { echo 'read error' >&2; exit 2; }; done`;
  daemon = await startDaemon({ env: { PATH: fakeTools({ tar }) } });
  admin = adminOf(daemon);
  work = scratch();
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

/** A script, run in the work directory, that has the `tsvol` command. */
const script = (text) => [
  '-o',
  'pipefail',
  '-ec',
  `cd ${work}; tsvol() { "${process.execPath}" "${TSVOL}" "$@"; }; ${text}`,
];
/** Progress lines, which only a slow machine gets, are left out of `stderr`. */
async function shell(text) {
  const result = await attempt('bash', script(text), { env: { TSVOL_SOCKET: daemon.socket } });
  return { ...result, stderr: result.stderr.replace(/^.* in \d+ s, .*\/s\n/gm, '') };
}
const succeeds = async (text) => expect(await shell(text)).toMatchObject({ code: 0, stderr: '' });

async function refusesImport(text, pattern) {
  const { code, stderr } = await shell(text);
  expect(stderr).toMatch(pattern);
  expect([code, await daemon.names()]).toEqual([1, expect.not.arrayContaining(['copy'])]);
}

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

test.each([
  'tar czf - -C in .',
  'busybox tar czf - -C in .',
  'tar -c --format=v7 -C in .',
  'tar -cP --transform s,^,/, -C in d',
])('a backup made by "%s" is imported', async (command) => {
  await succeeds(`rm -rf in; mkdir -p in/d; echo hi > in/d/f; chown 70:71 in/d/f; ${command} | tsvol import copy`);
  expect(await mounted(daemon, 'copy', (path) => statSync(join(path, 'd/f')))).toMatchObject({
    uid: 70,
    gid: 71,
    size: 3,
  });
});

test.each([
  ['inside a file', 'head -c 3000 two.tar', /truncated/],
  ['between two files', 'head -c 5632 two.tar', /no end marker/],
  ['between two files, then compressed', 'head -c 5632 two.tar | gzip', /no end marker/],
  ['in its gzip checksum', 'gzip < two.tar | head -c -3', /truncated/],
  ['in its zstd checksum', 'zstd < two.tar | head -c -2', /truncated/],
  ['to nothing', 'true', /the archive is empty/],
])('an archive cut %s is refused', async (_, cut, pattern) => {
  await succeeds('head -c 5000 /dev/zero > one; echo 2 > two; tar cf two.tar one two');
  await refusesImport(`${cut} > cut; tsvol import copy cut`, pattern);
});

test('other bad input is refused with its cause', async () => {
  await refusesImport('yes | head -c 9000 > text || true; tsvol import copy text', /not look like a tar archive/);
  await refusesImport(`printf '\\xfd7zXZ\\0' | tsvol import copy`, /the archive is xz; give tar/);
  await refusesImport('tsvol import copy nowhere', /cannot read nowhere/);
  await refusesImport('tsvol import copy two.tar -o mountpoint=/srv', /does not own the data/);
  await refusesImport('tsvol export large -o big.tar; tsvol import copy big.tar -o size=16M', /no space is left/);
  await refusesImport('tsvol import source big.tar', /a volume of that name exists/);
  expect(await mounted(daemon, 'source', describeTree)).toBe(original);
});

test('no archive writes outside its volume', async () => {
  const outside = scratch();
  await succeeds(`mkdir -p evil/real; cd evil; echo x > real/planted; ln -s ${outside} link
    tar cf ../through.tar link; tar rf ../through.tar --transform s,^real,link, real/planted
    tar cPf ../up.tar --transform 's,^real,../../../../../../../..${outside},' real/planted`);
  for (const file of ['through.tar', 'up.tar']) await refusesImport(`tsvol import copy ${file}`, /unsafe/);
  expect(readdirSync(outside)).toEqual([]);
});

test('a failed export leaves no file, spares an earlier one, and is no valid archive on a stream', async () => {
  await daemon.create('failing');
  await put(daemon, 'failing', { 'make-tar-fail': '', big: Buffer.alloc(2 ** 20) });
  await succeeds('mkdir failed; echo earlier > failed/a.tar.gz');
  const { code, stderr } = await shell('tsvol export failing -o failed/a.tar.gz');
  expect([code, stderr]).toEqual([1, expect.stringMatching(/volume "failing": tar failed: read error/)]);
  expect((await shell('ls -A failed; cat failed/*')).stdout).toBe('a.tar.gz\nearlier\n');
  for (const compression of ['none', 'gzip', 'zstd']) {
    expect((await shell(`tsvol export failing --compression ${compression} > stream`)).code).toBe(1);
    expect((await shell('tar tf stream')).code).toBe(2);
  }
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
  expect(stderr).toMatch(/another filesystem is mounted inside it, at inner/);
});

test('long work keeps Remove off but not containers, and Ctrl-C cancels it and cleans up', async () => {
  await daemon.mount('large');
  const exporting = await begin(['export', 'large']);
  await put(daemon, 'large', { meanwhile: 'fine' });
  await daemon.unmount('large');
  await expect(daemon.remove('large')).rejects.toThrow(/busy with an export/);
  expect(await exporting.stop('SIGINT')).toBe('SIGINT');
  await until(async () => (await admin.jobs()).length === 0);

  const importing = await begin(['import', 'copy']);
  importing.child.stdin.write(readFileSync(join(work, 'two.tar')));
  await until(() => /^copy: 10 KiB in \d+ s/m.test(importing.output()), importing.output);
  await importing.stop('SIGINT');
  await until(async () => (await admin.jobs()).length === 0);
  expect(existsSync(join(daemon.root, 'volumes/copy'))).toBe(false);
});
