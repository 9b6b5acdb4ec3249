import { chownSync, existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { attempt, scratch, until } from '../support/commands.js';
import { startDaemon, TSVOL } from '../support/daemon.js';
import { mountPoints } from '../support/leftovers.js';
import { fakeTools, get, put } from '../support/volumes.js';

const serve = (root, socket, ...more) =>
  attempt(process.execPath, [TSVOL, 'serve', '--root', root, '--socket', socket, ...more]);

/** A mkfs.ext4 that waits for a file to appear. */
function slowMkfs() {
  const [started, gate] = [join(scratch(), 'started'), join(scratch(), 'gate')];
  const script = `touch ${started}; until [ -e ${gate} ]; do sleep 0.05; done; exec /usr/sbin/mke2fs -t ext4 "$@"`;
  const env = { PATH: fakeTools({ 'mkfs.ext4': script }) };
  return { env, started: () => until(() => existsSync(started)), release: () => writeFileSync(gate, '') };
}

test('the socket and the records are for root alone', async () => {
  const daemon = await startDaemon();
  await daemon.create('v');
  const modeOf = (...parts) => (statSync(join(...parts)).mode & 0o777).toString(8);
  expect(modeOf(daemon.socket)).toBe('600');
  expect([modeOf(daemon.root, 'volumes'), modeOf(daemon.root, 'volumes/v/volume.json')]).toEqual(['700', '600']);
  await daemon.close();
});

test('a stale socket is replaced, but not a live one, a file, or a root in use', async () => {
  const daemon = await startDaemon();
  await daemon.stop('SIGKILL');
  expect(existsSync(daemon.socket)).toBe(true);
  await daemon.start();

  const [otherRoot, otherSocket, file] = ['root', 'socket', 'file'].map((name) => join(scratch(), name));
  writeFileSync(file, 'mine');
  expect(await serve(otherRoot, daemon.socket)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/a server is listening/),
  });
  expect((await serve(otherRoot, file)).stderr).toMatch(/is not a socket; move it away/);
  expect((await serve(otherRoot, `/${'x'.repeat(200)}`)).stderr).toMatch(/give a shorter --socket/);
  expect((await serve(daemon.root, otherSocket)).stderr).toMatch(/another tsvol is serving/);
  expect([existsSync(otherRoot), existsSync(otherSocket), readFileSync(file, 'utf8')]).toEqual([false, false, 'mine']);
  expect(await daemon.names()).toEqual([]);
  await daemon.close();
});

test.each([
  ['--trash', 'soon', /--trash: "soon" is not a duration/],
  ['--trash', '7', /--trash: "7" has no unit/],
  ['--metrics', 'http://x', /--metrics: .* is not an address/],
  ['--log-level', 'loud', /--log-level: "loud" is not known/],
])('%s %s is a usage error', async (flag, value, pattern) => {
  const { code, stderr } = await serve(join(scratch(), 'root'), join(scratch(), 's'), flag, value);
  expect(stderr).toMatch(pattern);
  expect(code).toBe(2);
});

test('SIGTERM finishes a call in flight, removes the socket and leaves a volume in use mounted', async () => {
  const mkfs = slowMkfs();
  const daemon = await startDaemon({ env: mkfs.env });
  await daemon.create('held', { base: scratch() });
  const path = await daemon.mount('held');
  const creating = daemon.create('slow', { size: '16M' });
  await mkfs.started();
  const stopped = daemon.stop('SIGTERM');
  await until(() => !existsSync(daemon.socket));
  mkfs.release();
  expect(await creating).toEqual({});
  expect(await stopped).toBe(0);
  expect(mountPoints()).toContain(path);

  await daemon.start();
  expect(await daemon.names()).toEqual(['held', 'slow']);
  await daemon.unmount('held');
  expect(mountPoints()).not.toContain(path);
  await daemon.close();
});

test('a stuck Create delays no read and no other volume, and a Mount whose caller left meanwhile is undone', async () => {
  const mkfs = slowMkfs();
  const daemon = await startDaemon({ env: mkfs.env });
  const creating = daemon.create('slow', { size: '16M' });
  await mkfs.started();
  const caller = new AbortController();
  const mounting = daemon.call('Mount', { Name: 'slow', ID: 'impatient' }, caller.signal).catch((error) => error.name);
  await daemon.create('quick');
  await put(daemon, 'quick', { file: 'text' });
  expect(await daemon.names()).toEqual(['quick']);
  caller.abort();
  expect(await mounting).toBe('AbortError');
  await until(() => daemon.log().includes('the caller hung up'));
  mkfs.release();
  await creating;
  expect(await daemon.cli('check')).toBe('No problems found.');
  expect(await daemon.status('slow')).toMatchObject({ Holders: 0 });
  await daemon.close();
});

test('without privileges, dir volumes work and the others name the cure', async () => {
  const home = scratch();
  chownSync(home, 65534, 65534);
  // It must still be able to read the checkout, wherever that is.
  const readAnything = ['--inh-caps=+dac_read_search', '--ambient-caps=+dac_read_search'];
  const wrapper = ['setpriv', '--reuid=65534', '--regid=65534', '--clear-groups', ...readAnything];
  const daemon = await startDaemon({ root: join(home, 'root'), socket: join(home, 's'), wrapper });
  await daemon.create('plain');
  await put(daemon, 'plain', { file: 'text' });
  expect(await get(daemon, 'plain', 'file')).toBe('text');
  for (const options of [{ size: '16M' }, { base: scratch() }]) {
    await expect(daemon.create('other', options)).rejects.toThrow(/needs CAP_SYS_ADMIN.*with sudo/);
  }
  await daemon.close();
});

test('a missing mkfs.xfs costs only xfs, and the error names its package', async () => {
  const hide = 'mount --bind /dev/null "$(command -v mkfs.xfs)"; exec "$@"';
  const daemon = await startDaemon({ wrapper: ['unshare', '--mount', 'sh', '-ec', hide, 'sh'] });
  await expect(daemon.create('x', { fs: 'xfs' })).rejects.toThrow(
    'mkfs.xfs is not installed; install the xfsprogs package',
  );
  await daemon.create('e', { size: '16M' });
  expect(await daemon.names()).toEqual(['e']);
  await daemon.close();
});
