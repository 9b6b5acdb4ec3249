import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { adminOf } from '../support/admin.js';
import { sh } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { shellOf } from '../support/shell.js';
import { mounted, put } from '../support/volumes.js';

let daemon, shell, succeeds;
beforeAll(async () => {
  daemon = await startDaemon();
  await daemon.create('v', { size: '16M' });
  await mounted(daemon, 'v', (path) =>
    sh(
      `cd "$1"; mkdir -p d/e; echo old > d/f; echo deep > d/e/g; chown 70:71 d/f; chmod 4750 d/f
       ln -s d/e inside; ln -s /etc absolute; ln -s .. up; touch $'red\\e[31m'`,
      path,
    ),
  );
  await adminOf(daemon).snapshot('v', 'snap');
  await put(daemon, 'v', { 'd/f': 'new\n' });
});
beforeEach(() => void ({ shell, succeeds } = shellOf(daemon)));
afterAll(() => daemon.close());

const outputOf = async (text) => (await shell(text)).stdout;

test('files lists a directory, or one entry, of a volume or a snapshot', async () => {
  expect(await outputOf('tsvol files v')).toMatch(
    /absolute -> \/etc\nd0755 .* d\n.*inside -> d\/e\n.*red\\u\{1b\}\[31m\n/,
  );
  expect(JSON.parse(await outputOf('tsvol files v@snap:/d/f --json')).entries).toMatchObject([
    { name: 'f', type: 'file', mode: '4750', uid: 70, gid: 71, size: 4 },
  ]);
  for (const path of ['d/e', '/d/e/', 'inside/.', 'd/../d/e'])
    expect(await outputOf(`tsvol files v:${path}`)).toMatch(/NAME\n.* g\n$/);
});

test.each([
  ['tsvol cp v@snap:d/f out; cat out', 'old\n'],
  ['echo x > out; tsvol cp v:/d/f out; cat out', 'new\n'],
  ['tsvol cp v:d/f .; stat -c %u:%a f', '0:750\n'],
  ['tsvol cp -a v@snap:d/f .; stat -c %u:%a f', '70:4750\n'],
  ['tsvol cp v:d out; cat out/e/g', 'deep\n'],
  ['mkdir -p out/d/e; echo mine > out/d/e/h; tsvol cp v:d out; cat out/d/e/*', 'deep\nmine\n'],
  ['mkdir out; tsvol cp v:d/. out; ls -A out', 'e\nf\n'],
  ['tsvol cp v:/ out; readlink out/absolute', '/etc\n'],
  ['tsvol cp v:absolute out; readlink out', '/etc\n'],
  ['tsvol cp v:inside/g - | tar -t', './g\n'],
  ['mkdir out; echo mine > mine; ln -s ../mine out/f; tsvol cp v:d/f out; cat mine out/f', 'mine\nnew\n'],
])('%s', async (script, stdout) => {
  expect(await shell(`${script}; ls -A | grep partial || true`)).toEqual({ code: 0, stdout, stderr: '' });
});

test.each([
  ['tsvol cp v:absolute/passwd out', /"absolute" leads out of the volume/],
  ['tsvol cp v:up/. out', /leads out/],
  ['tsvol files v@snap:../..', /leads out/],
  ['tsvol files v:d/nothing', /has no "nothing"/],
  ['tsvol cp v:nothing/f out', /has no "nothing"/],
  ['tsvol cp v:d/f out/', /out\/ does not exist/],
  ['tsvol cp file v:d', /to copy into a volume/],
  ['tsvol cp v:d/f no/such/place', /cannot write/],
])('%s is refused, and leaves nothing', async (script, pattern) => {
  expect(await shell(script)).toMatchObject({ code: 1, stderr: expect.stringMatching(pattern) });
  expect(await outputOf('ls -A')).toBe('');
});

test('a tree does not replace a file', async () => {
  expect((await shell('echo mine > out; tsvol cp v:d out')).stderr).toMatch(/is no directory/);
  await succeeds('grep -q mine out');
});

test('a file of a volume in use is read with no snapshot of the rest', async () => {
  await daemon.cli('set', 'v', '-o', 'snapshot_max_freeze=0');
  await mounted(daemon, 'v', async () => {
    expect(await shell('tsvol cp v:d/f .; cat f')).toMatchObject({
      stdout: 'new\n',
      stderr: expect.stringMatching(/is in use/),
    });
  });
});
