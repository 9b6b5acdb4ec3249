// Archives that other programs made.
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { adminOf } from '../support/admin.js';
import { scratch } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { shellOf } from '../support/shell.js';
import { describeTree, get, mounted, put, writeAwkwardTree } from '../support/volumes.js';

let daemon, work, shell, succeeds;
beforeAll(async () => {
  daemon = await startDaemon({ env: { TSVOL_TRASH: '0' } });
  ({ work, shell, succeeds } = shellOf(daemon));
  await succeeds(`mkdir awkward; mkdir -p in/d; echo hi > in/d/f; chown 70:71 in/d/f; chown 5:6 in/d; chmod 700 in/d
    mkdir holes; for i in $(seq 40); do echo $i | dd of=holes/file bs=64k seek=$((i * 2)) status=none; done
    truncate -s 9G holes/huge; echo end >> holes/huge`);
  await writeAwkwardTree(join(work, 'awkward'));
});
afterEach(async () => {
  await daemon.remove('copy');
  expect(await adminOf(daemon).check()).toEqual([]);
});
afterAll(() => daemon.close());

async function refusesImport(text, pattern) {
  const { code, stderr } = await shell(text);
  expect(stderr).toMatch(pattern);
  expect([code, await daemon.names()]).toEqual([1, expect.not.arrayContaining(['copy'])]);
}

const statOf = (file) => mounted(daemon, 'copy', (path) => statSync(join(path, file)));

test.each([
  ...['gzip', 'bzip2', 'xz', 'lzma', 'lzip', 'lzop', 'zstd', 'pzstd -q', 'compress'].map(
    (one) => `tar -c -C in . | ${one}`,
  ),
  'busybox tar czf - -C in .',
  'tar -c --format=v7 -C in .',
  'tar -c --format=oldgnu -C in .',
  'bsdtar -cf - --format=ustar -C in .',
  '(cd in; python3 -m tarfile -c ../py.tar .); cat py.tar',
])('a backup made by "%s" is imported', async (command) => {
  await succeeds(`${command} | tsvol import copy`);
  expect(await statOf('d/f')).toMatchObject({ uid: 70, gid: 71, size: 3 });
});

test.each([`tar -c --sparse --acls --xattrs --xattrs-include='*'`, 'bsdtar -cf - --format=pax'])(
  'every attribute that "%s" stores is restored',
  async (command) => {
    await succeeds(`${command} -C awkward . 2>/dev/null | tsvol import copy`);
    expect(await mounted(daemon, 'copy', describeTree)).toBe(await describeTree(join(work, 'awkward')));
  },
);

test.each(['--format=gnu', ...['0.0', '0.1', '1.0'].map((version) => `--format=posix --sparse-version=${version}`)])(
  'sparse files of "tar %s" keep their content and their holes',
  async (flags) => {
    await succeeds(`tar -cS ${flags} -C holes . | tsvol import copy`);
    await mounted(daemon, 'copy', (path) => succeeds(`cmp holes/file ${path}/file; tail -c 4 ${path}/huge | grep end`));
    const { size, blocks } = await statOf('huge');
    expect([size, blocks < 100]).toEqual([9 * 2 ** 30 + 4, true]);
  },
);

test('an archive of one directory is reported, and --strip-components puts its content and its owner at the top', async () => {
  const made = await shell('tar -cP --transform s,^,/, -C in d > nested.tar; tsvol import copy nested.tar');
  expect(made).toMatchObject({ code: 0, stderr: expect.stringMatching(/under "d\/".*--strip-components 1/) });
  expect(await get(daemon, 'copy', 'd/f')).toBe('hi\n');
  await daemon.remove('copy');
  await refusesImport('tsvol import copy nested.tar --strip-components 2', /would drop "\/d\/f"/);
  await refusesImport('tar -c in holes/file | tsvol import copy --strip-components 1', /would merge/);
  await succeeds('tsvol import copy nested.tar --strip-components 1');
  expect(await get(daemon, 'copy', 'f')).toBe('hi\n');
  expect(await statOf('.')).toMatchObject({ uid: 5, gid: 6, mode: 0o40700 });
});

test('an archive with no entry for the top directory is reported, unless an owner is given', async () => {
  const { stderr } = await shell('tar -cf topless.tar -C in/d f; tsvol import copy topless.tar');
  expect(stderr).toMatch(/no entry for the top directory/);
  await daemon.remove('copy');
  await succeeds('tsvol import copy topless.tar -o uid=5');
  expect(await statOf('.')).toMatchObject({ uid: 5, mode: 0o40755 });
});

test('an archive with no end marker is taken on request', async () => {
  const made = await shell('tar -cf whole.tar -C in .; head -c 2048 whole.tar | tsvol import copy --allow-missing-end');
  expect(made).toMatchObject({ code: 0, stderr: expect.stringMatching(/no end marker/) });
  expect(await get(daemon, 'copy', 'd/f')).toBe('hi\n');
});

test.each([
  ['inside a file', 'head -c 3000 two.tar', /truncated/],
  ['between two files', 'head -c 5632 two.tar', /no end marker.*cut short.*--allow-missing-end/],
  [
    'between two files, then compressed',
    'head -c 5632 two.tar | gzip',
    /no end marker.*cut short.*--allow-missing-end/,
  ],
  ['in its gzip checksum', 'gzip < two.tar | head -c -3', /truncated/],
  ['in its zstd checksum', 'zstd < two.tar | head -c -2', /truncated/],
  ['to nothing', 'true', /the archive is empty/],
])('an archive cut %s is refused', async (_, cut, pattern) => {
  await succeeds('head -c 5000 /dev/zero > one; echo 2 > two; tar cf two.tar one two');
  await refusesImport(`${cut} > cut; tsvol import copy cut`, pattern);
});

test('other bad input is refused with its cause', async () => {
  await refusesImport('yes | head -c 9000 > text || true; tsvol import copy text', /not look like a tar archive/);
  await refusesImport(`printf 'PK\\3\\4' | tsvol import copy`, /the archive is zip; give tar/);
  await refusesImport('tsvol import copy nowhere', /cannot read nowhere/);
  await refusesImport('tsvol import copy two.tar -o mountpoint=/srv', /does not own the data/);
  await succeeds('head -c 20M /dev/zero > big; tar cf big.tar big');
  await refusesImport('tsvol import copy big.tar -o size=16M', /no space is left/);
  await daemon.create('taken');
  await put(daemon, 'taken', { file: 'kept' });
  await refusesImport('tsvol import taken big.tar', /a volume of that name exists/);
  expect(await mounted(daemon, 'taken', readdirSync)).toEqual(['file']);
});

test('no archive writes outside its volume', async () => {
  const outside = scratch();
  await succeeds(`mkdir -p evil/real; cd evil; echo x > real/planted; ln -s ${outside} link
    tar cf ../through.tar link; tar rf ../through.tar --transform s,^real,link, real/planted
    tar cPf ../up.tar --transform 's,^real,../../../../../../../..${outside},' real/planted`);
  for (const file of ['through.tar', 'up.tar']) await refusesImport(`tsvol import copy ${file}`, /unsafe/);
  expect(readdirSync(outside)).toEqual([]);
});
