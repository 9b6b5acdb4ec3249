import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { copySnapshot } from '../../dist/linux/tree/copy.js';
import { emptyWorld, exportOf, importFrom } from '../faults/world.js';
import { adminOf } from '../support/admin.js';
import { run, scratch, sh } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { describeExactly } from '../support/trees.js';
import { fakeTools, get, mounted, OWNED, put } from '../support/volumes.js';

let daemon, admin;
beforeAll(async () => {
  const PATH = fakeTools(Object.fromEntries(['rm', 'cp', 'du', 'tar'].map((name) => [name, 'exit 1'])));
  admin = adminOf((daemon = await startDaemon({ env: { PATH } })));
});
afterEach(() => emptyWorld(daemon));
afterAll(() => daemon.close());

const inside = (name, script) => mounted(daemon, name, (path) => sh(`cd "$1"; ${script}`, path));
const python = (name, code) =>
  mounted(daemon, name, (path) => run('python3', ['-c', `import os\n${code}`], { cwd: path }));

test('3,000 nested directories survive a snapshot, a restore, an export and an import', async () => {
  const measure = 'find . -name last -printf "%d" -execdir cat {} +';
  await daemon.create('v');
  await python('v', `for _ in range(3000): os.mkdir('d' * 9); os.chdir('d' * 9)\nopen('last', 'w').write(' deep')`);
  await admin.snapshot('v', 'snap');
  await admin.restore('v', 'snap');
  await importFrom(daemon, 'copy', {}, await exportOf(daemon, 'v'));
  expect(await inside('copy', measure)).toMatch(/^(3001 deep|deep3001)$/);
});

test('a file of 33,000 names is in each snapshot, as one file', async () => {
  await daemon.create('v');
  await python('v', `open('0', 'w').write('x')\nfor name in range(1, 33000): os.link('0', str(name))`);
  for (const snapshot of ['one', 'two', 'three'])
    expect((await admin.snapshot('v', snapshot)).warnings).toBeUndefined();
  await admin.call('snapshot.restore', { name: 'v', snapshot: 'three', safetySnapshot: false });
  expect(await inside('v', 'stat -c %h 32999')).toBe('33000');
});

test('emptying the trash deletes immutable and append-only files', async () => {
  await daemon.create('v');
  await inside('v', 'mkdir d; echo 1 > d/f; echo 2 > log; chattr +i d/f d .; chattr +a log');
  await admin.snapshot('v', 'snap');
  await daemon.remove('v');
  await daemon.cli('trash', 'empty', '--force');
  expect(['trash', 'staging'].flatMap((name) => readdirSync(join(daemon.root, name)))).toEqual([]);
});

test('progress counts the files that a snapshot only links', async () => {
  await daemon.create('v');
  await python('v', `for name in range(20000): open(str(name), 'w').close()`);
  await admin.snapshot('v', 'one');
  const [home, progress] = [join(daemon.root, 'volumes/v'), { bytes: 0, files: 0 }];
  const work = scratch();
  const previous = { tree: join(home, 'snapshots/one/tree'), index: join(home, 'snapshots/one/index') };
  await copySnapshot(join(home, 'data'), work, { index: `${work}.index`, previous, settledMs: 0 }, { progress });
  expect([progress, statSync(join(work, '0')).nlink]).toEqual([{ bytes: 0, files: 20000 }, 2]);
});

test.each(['clone', 'restore'])('an overlay on a snapshot, by %s, has the links of the original', async (route) => {
  await daemon.create('v', route === 'clone' ? {} : OWNED.overlay());
  await inside('v', 'echo log > app.log; echo 1 > a; ln a b; sleep 0.1');
  for (const snapshot of ['one', 'two', 'three']) await admin.snapshot('v', snapshot);
  if (route === 'clone') await daemon.create('copy', { from: 'v@two', type: 'overlay' });
  else await admin.restore('v', 'two');
  // A later snapshot must not add links to the files under the overlay.
  await admin.snapshot('v', 'four');
  const script = 'stat -c %h app.log a; gzip app.log; echo 2 > a; cat b';
  expect(await inside(route === 'clone' ? 'copy' : 'v', script)).toBe('1\n2\n2');
  expect(String(await exportOf(daemon, 'v', 'two'))).toContain('./app.log\0');
});

test('subvolumes inside a btrfs volume in use are in its exports, and survive a restore', async () => {
  await daemon.create('v', OWNED.btrfs());
  await put(daemon, 'v', { file: 'before' });
  await admin.snapshot('v', 'plain');
  const path = await daemon.mount('v');
  await sh(
    'cd "$1"; mkdir d; for s in d/inner d/inner/deeper; do btrfs -q subvolume create $s; echo $s > $s/f; done',
    path,
  );
  const original = await describeExactly(path);
  await importFrom(daemon, 'copy', {}, await exportOf(daemon, 'v'));
  expect(await mounted(daemon, 'copy', describeExactly)).toBe(original);
  await daemon.unmount('v');

  const { replaced } = await admin.restore('v', 'plain');
  expect(await mounted(daemon, 'v', readdirSync)).toEqual(['file']);
  await admin.restore('v', replaced);
  expect(await get(daemon, 'v', 'd/inner/deeper/f')).toBe('d/inner/deeper\n');
  await admin.removeSnapshot('v', replaced);
});

test('what the new filesystem cannot hold is named by tsvol clone, and refused to an engine', async () => {
  await daemon.create('v', OWNED.xfs());
  await inside('v', 'touch f; setfattr -n user.big -v "$(head -c 20000 /dev/zero | tr "\\0" x)" f');
  await expect(daemon.create('copy', { from: 'v', fs: 'ext4' })).rejects.toThrow(/would not be exact: extended attr/);
  const { code, stderr } = await daemon.tryCli('clone', 'v', 'copy', '-o', 'fs=ext4');
  expect([code, stderr]).toEqual([0, expect.stringMatching(/extended attributes were left out.*"f"/)]);
});
