import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { parseDestination } from '../../dist/cli/send.js';
import { adminOf } from '../support/admin.js';
import { scratch } from '../support/commands.js';
import { startDaemon, TSVOL } from '../support/daemon.js';
import { startSshd } from '../support/sshd.js';
import { describeTree, get, mounted, writeAwkwardTree, writeFiles } from '../support/volumes.js';

let here, there, sshd;
beforeAll(async () => {
  [here, there, sshd] = await Promise.all([startDaemon(), startDaemon(), startSshd()]);
  await here.create('db', { size: '32M', uid: '70', snapshot_every: '1d' });
});
afterAll(() => Promise.all([here.close(), there.close(), sshd.close()]));

function send(source, destination, { known = true, filter = '', more = [] } = {}) {
  const [config, hosts] = [join(scratch(), 'config'), join(scratch(), 'hosts')];
  writeFileSync(hosts, known ? `[127.0.0.1]:${sshd.port} ${sshd.hostKey()}\n` : '');
  writeFileSync(config, `UserKnownHostsFile ${hosts}\nStrictHostKeyChecking no\n`);
  const remote = `${filter} ${process.execPath} ${TSVOL} --socket ${there.socket}`;
  const flags = ['-F', config, '-p', String(sshd.port), '-i', sshd.identityFile, '--remote-command', remote];
  return here.tryCli('send', source, `root@127.0.0.1${destination}`, ...flags, ...more);
}

test('a copy arrives with its options and a verified checksum, and never over an existing volume', async () => {
  const original = await mounted(here, 'db', (path) => writeAwkwardTree(path).then(() => describeTree(path)));
  await adminOf(here).snapshot('db', 'snap');
  expect(await send('db@snap', '')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/has db, verified as sha256:/),
  });
  expect((await there.status('db')).Options).toEqual((await here.status('db')).Options);
  expect(await mounted(there, 'db', describeTree)).toBe(original);
  expect(await send('db', '')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/a volume of that name exists/),
  });
});

test('options that are given may choose another backend', async () => {
  expect((await send('db', ':plain', { more: ['-o', 'Type=dir'] })).code).toBe(0);
  expect(await there.status('plain')).toMatchObject({ Backend: 'dir', Options: { uid: 70, snapshot_every: '86400s' } });
});

test('an overlay takes its base along', async () => {
  const base = scratch();
  writeFiles(base, { file: 'from the base' });
  await here.create('cow', { base });
  expect((await send('cow', ':moved')).code).toBe(0);
  writeFiles(base, { file: 'changed here' });
  expect(await get(there, 'moved', 'file')).toBe('from the base');
});

test.each([
  ['an unknown host key', { known: false }, /Host key verification failed/],
  ['a stream that is cut', { filter: 'head -c -5 |' }, /checksum is wrong/],
  ['a stream that is changed', { filter: 'sed 1s/70/71/ |' }, /checksum is wrong/],
  ['a host without tsvol', { filter: 'no-such-program' }, /install the tsvol package there/],
])('%s leaves nothing on the other side', async (_, trouble, pattern) => {
  expect(await send('db', ':never', trouble)).toMatchObject({ code: 1, stderr: expect.stringMatching(pattern) });
  await expect.poll(adminOf(there).jobs).toEqual([]);
  expect([await there.names(), await adminOf(there).check()]).toEqual([expect.not.arrayContaining(['never']), []]);
});

test('destinations are read as scp reads them, and never as a flag', () => {
  expect(['h', 'me@h:', 'me@[::1]:new'].map(parseDestination)).toEqual([
    { host: 'h' },
    { host: 'me@h' },
    { host: 'me@::1', name: 'new' },
  ]);
  for (const text of ['-oProxyCommand=x', '', 'a b', ':new'])
    expect(() => parseDestination(text)).toThrow(/not a destination/);
});
