import { randomBytes } from 'node:crypto';
import { readdirSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { adminOf } from '../support/admin.js';
import { scratch, sh, until } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { describeTree, get, MiB, mounted, OWNED, put, writeAwkwardTree } from '../support/volumes.js';

let daemon, admin;
beforeAll(async () => (admin = adminOf((daemon = await startDaemon({ env: { TSVOL_TRASH: '0' } })))));
afterAll(() => daemon.close());

const layers = () => readdirSync(join(daemon.root, 'layers')).filter((name) => !name.endsWith('.claims'));

test.each(Object.keys(OWNED))('a clone of %s has its backend, mounts beside it and outlives it', async (kind) => {
  await daemon.create(kind, OWNED[kind]());
  const origin = await daemon.mount(kind);
  await writeAwkwardTree(origin);
  const atSnapshot = await describeTree(origin);
  await admin.snapshot(kind, 'snap');
  writeFileSync(join(origin, 'later'), 'unflushed');
  const atClone = await describeTree(origin);
  await daemon.create('old', { from: `${kind}@snap` });
  const { pointInTime } = await admin.call('volume.create', { name: 'new', options: { from: kind } });
  expect(pointInTime).toBe(!['dir', 'overlay'].includes(kind));
  await put(daemon, 'new', { hard: 'text\n' });
  expect(await describeTree(origin)).toBe(atClone);
  expect(await get(daemon, 'new', 'later')).toBe('unflushed');
  expect((await admin.snapshots(kind)).map(({ snapshot }) => snapshot)).toEqual(['snap']);
  const { Backend, Size } = await daemon.status(kind);
  expect(await daemon.status('old')).toMatchObject({ Backend, Size });

  await daemon.unmount(kind);
  await daemon.remove(kind);
  await admin.check();
  expect(await mounted(daemon, 'old', describeTree)).toBe(atSnapshot);
  await daemon.create('old', { from: `${kind}@snap` });
  await expect(daemon.create('old', { from: kind })).rejects.toThrow(/with a different from/);
  for (const name of ['old', 'new']) await daemon.remove(name);
});

test.each(['ext4', 'instant', 'xfs', 'btrfs'])('a clone into %s shows its usage before any mount', async (kind) => {
  await daemon.create('full');
  await put(daemon, 'full', { file: randomBytes(8 * MiB) });
  await daemon.create('copy', { from: 'full', ...OWNED[kind]() });
  const { Status } = await admin.call('volume.inspect', { name: 'copy' });
  expect(Status.UsedBytes).toBeGreaterThanOrEqual(8 * MiB);
  for (const name of ['full', 'copy']) await daemon.remove(name);
});

test('a clone into another backend converts the volume', async () => {
  await daemon.create('step0');
  const original = await mounted(daemon, 'step0', (path) => writeAwkwardTree(path).then(() => describeTree(path)));
  const steps = [OWNED.xfs(), { fs: 'btrfs' }, { type: 'overlay' }, { size: '32M' }, { type: 'dir' }];
  for (const [at, options] of steps.entries()) await daemon.create(`step${at + 1}`, { from: `step${at}`, ...options });
  expect((await daemon.status('step2')).Options).toMatchObject({ fs: 'btrfs', sparse: true, size: 300 * 2 ** 20 });
  expect(await mounted(daemon, 'step5', describeTree)).toBe(original);
});

test('an overlay clone of a dir snapshot copies nothing, and its layer lasts as long as anything needs it', async () => {
  await until(() => layers().length === 0);
  await daemon.create('gold');
  await put(daemon, 'gold', { file: 'gold' });
  await admin.snapshot('gold', 'v1');
  const inode = statSync(join(daemon.root, 'volumes/gold/snapshots/v1/tree/file')).ino;
  for (const name of ['thin', 'slim']) await daemon.create(name, { from: 'gold@v1', type: 'overlay' });
  expect(layers().map((id) => statSync(join(daemon.root, 'layers', id, 'file')).ino)).toEqual([inode]);
  await put(daemon, 'thin', { file: 'changed' });
  await admin.restore('gold', 'v1');
  expect(await get(daemon, 'gold', 'file')).toBe('gold');

  // A second layer, which goes at the next search, shows that one has been made.
  await admin.snapshot('thin', 'v2');
  await admin.restore('thin', 'v2');
  const [home, away] = [join(daemon.root, 'volumes/slim'), join(scratch(), 'slim')];
  renameSync(home, away);
  for (const name of ['gold', 'thin']) await daemon.remove(name);
  await until(() => layers().length === 1);
  expect((await admin.check()).at(-1).problem).toMatch(/has the files of a volume that was moved away/);
  renameSync(away, home);
  expect(await get(daemon, 'slim', 'file')).toBe('gold');
  await daemon.remove('slim');
  await until(() => layers().length === 0);
});

test('a clone that cannot be made leaves nothing', async () => {
  await daemon.create('large');
  await mounted(daemon, 'large', (path) => sh('head -c 30M /dev/urandom > "$1/file"', path));
  await daemon.create('theirs', { mountpoint: scratch() });
  const refusal = (options) => expect(daemon.create('copy', options)).rejects;
  await refusal({ from: 'large', size: '16M' }).toThrow(/no space is left .* larger size/);
  await refusal({ from: 'copy' }).toThrow(/there is no volume copy to clone/);
  await refusal({ from: 'large@nope' }).toThrow(/large has no snapshot "nope"/);
  await refusal({ from: 'theirs' }).toThrow(/does not own the data/);
  await refusal({ from: 'large', base: scratch() }).toThrow(/drop base/);
  await refusal({ type: 'overlay' }).toThrow(/add base=/);
  expect([await daemon.names(), await admin.check()]).toEqual([expect.not.arrayContaining(['copy']), []]);
});

test('a slow copy is reported before Docker gives up, delays nothing else, and a repeated Create joins it', async () => {
  // The origin cannot be mounted while a tool has the lock on its image.
  await daemon.create('slow', { size: '16M' });
  await put(daemon, 'slow', { file: 'copied' });
  const image = join(daemon.root, 'volumes/slow/image');
  const holder = sh('exec 3<"$1"; flock 3; touch "$2"; while [ -e "$2" ]; do sleep 0.1; done', image, `${image}.gate`);
  await until(() => statSync(`${image}.gate`));

  await expect(daemon.create('patient', { from: 'slow' })).rejects.toThrow(
    /the copy took longer .* repeat this command/,
  );
  await expect(daemon.create('patient', { from: 'large' })).rejects.toThrow(/being cloned with other options/);
  await put(daemon, 'large', { other: 'work' });
  expect(await daemon.names()).not.toContain('patient');
  const [{ startedAt }] = await admin.jobs();
  const repeated = daemon.create('patient', { from: 'slow' });
  expect(await admin.jobs()).toMatchObject([{ volume: 'patient', startedAt }]);
  await sh('rm "$1"', `${image}.gate`);
  await Promise.all([holder, repeated]);
  expect(await get(daemon, 'patient', 'file')).toBe('copied');
});
