// What goes into a backup, and what comes back.
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { adminOf } from '../support/admin.js';
import { run, scratch, sh } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { quickRepository, repositoryAt } from '../support/restic.js';
import {
  describeTree,
  fakeTools,
  get,
  MiB,
  mounted,
  OWNED,
  put,
  startUser,
  writeAwkwardTree,
  writeFiles,
} from '../support/volumes.js';

const repository = quickRepository();
const { backup_repo: TSVOL_BACKUP_REPO, backup_password_file: TSVOL_BACKUP_PASSWORD_FILE } = repository.options;
const env = { TSVOL_TRASH: '0', TSVOL_BACKUP_REPO, TSVOL_BACKUP_PASSWORD_FILE };
let daemon, admin, makesHoles;
beforeAll(async () => {
  daemon = await startDaemon({ env });
  admin = adminOf(daemon);
  makesHoles = (await run('restic', ['restore', '--help'])).includes('--sparse');
});
afterAll(() => daemon.close());

const backUp = (name) => admin.call('backup.create', { name });
const restore = (name, more) => admin.call('backup.restore', { name, ...more });
const described = async (path) => (await describeTree(path)).replace(makesHoles ? /^$/ : /sparse: \d/, '');

test('a new host with only the repository and the password gets every kind of file back, and so does restic', async () => {
  const own = repositoryAt(repository.location);
  await daemon.create('whole', { size: '64M', snapshot_max_freeze: '1m', backup_every: '1d', ...own.options });
  const original = await mounted(daemon, 'whole', (path) => writeAwkwardTree(path).then(() => described(path)));
  const { Options } = await daemon.status('whole');
  expect(Options.instant_snapshots).toBe(true);
  const id = await daemon.cli('backup', 'create', 'whole');
  await daemon.remove('whole');
  await sh('rm "$1"', own.options.backup_password_file);

  const other = await startDaemon({ wrapper: ['unshare', '--uts', 'sh', '-c', 'hostname new; exec "$@"', 'sh'] });
  expect((await other.tryCli('backup', 'ls')).stderr).toMatch(/no repository is set.*--repo/);
  expect(await other.cli('backup', 'ls', ...repository.flags)).toMatch(
    new RegExp(`^whole +${id} .* ${hostname()} +manual +yes$`, 'm'),
  );
  expect(await other.cli('backup', 'restore', 'whole', ...repository.flags)).toBe('whole');
  expect((await other.status('whole')).Options).toEqual({ ...Options, ...repository.options });
  expect(await mounted(other, 'whole', described)).toBe(original);
  await other.close();

  const plain = scratch();
  await repository.restic('restore', id, '--target', plain, ...(makesHoles ? ['--sparse'] : []));
  expect(await described(join(plain, 'data'))).toBe(original);
});

test.each(['dir', 'overlay', 'ext4', 'instant', 'btrfs'])(
  'in use, unchanged files of %s are not read again',
  async (kind) => {
    await daemon.create(kind, OWNED[kind]());
    await put(daemon, kind, { same: 'same', 'deep/same': 'same', changing: 'one' });
    expect(await backUp(kind)).toMatchObject({ files: 3, filesRead: 3, pointInTime: true });
    const path = await daemon.mount(kind);
    const user = await startUser(path);
    writeFiles(path, { changing: 'two' });
    const pointInTime = kind !== 'dir' && kind !== 'overlay';
    expect(await backUp(kind)).toMatchObject({ files: 3, filesRead: 1, pointInTime });
    expect(await admin.snapshots(kind)).toEqual([]);
    await user.stop();
    await daemon.unmount(kind);
    if (kind !== 'overlay') return;
    await restore(kind, { newName: 'copy' });
    expect([(await daemon.status('copy')).Backend, await get(daemon, 'copy', 'changing')]).toEqual(['overlay', 'two']);
  },
);

test('a restore takes an ID and options, replaces nothing, and leaves nothing when it fails', async () => {
  await daemon.create('v', { uid: '70' });
  const empty = await backUp('v');
  await put(daemon, 'v', { large: randomBytes(20 * MiB) });
  await daemon.cli('rename', 'v', 'renamed');
  await backUp('renamed');
  expect((await admin.call('backup.list', { name: 'renamed' })).backups.map(({ volume }) => volume)).toEqual([
    'v',
    'renamed',
  ]);

  await expect(restore('renamed')).rejects.toThrow(/never replaces one; give another name with --as/);
  await expect(restore('v', { id: 'f00f00f0' })).rejects.toThrow(/has no backup "f00f00f0"/);
  await expect(restore('renamed', { newName: 'small', options: { size: '16M' } })).rejects.toThrow(
    /no space is left in the new volume.*give a larger size/,
  );
  expect(await daemon.names()).not.toContain('small');
  expect(await admin.check()).toEqual([]);

  await daemon.cli('backup', 'restore', 'v', empty.id, '--as', 'old', '-o', 'size=16M');
  expect(await daemon.status('old')).toMatchObject({ Backend: 'loop', Options: { uid: 70 } });
  expect(await mounted(daemon, 'old', (path) => readdirSync(path))).toEqual([]);
});

test('under a remapped engine, a restored volume has the ids of its origin', async () => {
  const remapped = await startDaemon({ env: { ...env, TSVOL_ID_OFFSET: '100000' } });
  await remapped.create('mapped', { uid: '70' });
  await put(remapped, 'mapped', { file: '' });
  await remapped.cli('backup', 'create', 'mapped');
  await remapped.close();
  await restore('mapped');
  expect(await mounted(daemon, 'mapped', (path) => statSync(path).uid)).toBe(100070);
});

test('a volume whose data tsvol does not own comes back as a directory of its own', async () => {
  const directory = scratch();
  writeFiles(directory, { file: 'one' });
  await daemon.create('path', { mountpoint: directory, mode: '750' });
  expect(await backUp('path')).toMatchObject({ pointInTime: false });
  await daemon.remove('path');
  writeFiles(directory, { file: 'two' });
  expect((await restore('path')).warnings).toEqual([expect.stringMatching(/is now dir/)]);
  expect((await daemon.status('path')).Options).toEqual({ mode: '0750' });
  expect([await get(daemon, 'path', 'file'), readFileSync(join(directory, 'file'), 'utf8')]).toEqual(['one', 'two']);
});

test('restic can follow no symlink out of the volume, when it reads or when it writes', async () => {
  const [outside, seen] = [scratch(), join(scratch(), 'seen')];
  writeFiles(outside, { secret: 'of the host' });
  // It does what restic would do if a directory became a symlink between two of its steps.
  const PATH = fakeTools({
    restic: `case " $* " in *" backup "*) top=. ;; *--target=*) top=$(echo "$*" | sed 's/.*--target=//; s/ .*//') ;; esac
      ${await sh('command -v restic')} "$@" || exit
      [ -z "$top" ] || { readlink $top/data/link; cat $top/data/link/secret; touch $top/data/link/new; } >> ${seen} 2>&1
      exit 0`,
  });
  const watched = await startDaemon({ env: { ...env, PATH } });
  await watched.create('linked');
  await mounted(watched, 'linked', (path) => run('ln', ['-s', outside, join(path, 'link')]));
  await watched.cli('backup', 'create', 'linked');
  await watched.cli('backup', 'restore', 'linked', '--as', 'back');
  await watched.close();
  const refused = expect.stringContaining('Too many levels of symbolic links');
  expect(readFileSync(seen, 'utf8').trim().split('\n')).toEqual([outside, refused, refused, outside, refused, refused]);
  expect(readdirSync(outside)).toEqual(['secret']);
});

test('files that come and go meanwhile do not make a backup partial', async () => {
  await daemon.create('busy');
  const churn = `mkdir d; while :; do for i in $(seq 30); do mkdir d/$i; : > d/$i/f; : > d/f$i; done; rm -r d/*; done`;
  const user = await startUser(await daemon.mount('busy'), churn);
  const made = await backUp('busy').finally(user.stop);
  await daemon.unmount('busy');
  expect([made.pointInTime, (await daemon.status('busy')).Health]).toEqual([false, 'ok']);
});

test('no host file gets into the backup of a volume whose directory is swapped with a symlink all the while', async () => {
  const files = (content) => Object.fromEntries(Array.from({ length: 200 }, (_, at) => [`f${at}`, content]));
  const [outside, restored] = [scratch(), scratch()];
  writeFiles(outside, files('<<host>>'));
  await daemon.create('raced');
  const path = await daemon.mount('raced');
  writeFiles(join(path, 'one'), files('<<ours>>'));
  const swap = `import ctypes\nwhile True: ctypes.CDLL(None).renameat2(-100, b"one", -100, b"other", 2)`;
  await run('ln', ['-s', outside, join(path, 'other')]);
  const user = await startUser(path, `exec python3 -c '${swap}'`);
  // Whether restic counts what it then misses as an error is no matter here.
  for (let round = 0; round < 3; round++)
    await backUp('raced').catch((error) => expect(error.message).toMatch(/partial/));
  await user.stop();
  await daemon.unmount('raced');
  const { backups } = await admin.call('backup.list', { name: 'raced' });
  for (const { id } of backups) await repository.restic('restore', id, '--target', join(restored, id));
  expect([backups.length, await sh('grep -rl "<<host>>" "$1" || [ $? = 1 ]', restored)]).toEqual([3, '']);
});

test('a forged backup chooses no host path, and its symlink for a top directory leads nowhere', async () => {
  const [forged, outside] = [scratch(), scratch()];
  const forge = (name) => {
    const words = ['backup', '--tag', `tsvol,volume=${name}`, 'data', 'tsvol.json'];
    return run('restic', words, { env: repository.env, cwd: forged });
  };
  const options = { base: outside, backup_repo: outside, backup_password_file: '/etc/passwd', from: 'dir' };
  writeFileSync(join(forged, 'tsvol.json'), JSON.stringify({ format: 1, backend: 'overlay', options }));
  mkdirSync(join(forged, 'data'));
  await forge('forged');
  await restore('forged');
  expect((await daemon.status('forged')).Options).toEqual({ volatile: false, ...repository.options });

  await sh('cd "$1"; rmdir data; ln -s "$2" data; chown -h 7:7 data', forged, outside);
  await forge('link');
  await expect(restore('link')).rejects.toThrow(/restic failed/);
  expect([statSync(outside).uid, existsSync(join(daemon.root, 'volumes/link'))]).toEqual([0, false]);
});

test('check finds a changed byte, and a restore of it makes no volume', async () => {
  expect(await daemon.cli('backup', 'check')).toBe(`${repository.location} has no errors.`);
  await sh(
    `for pack in $(find "$1/data" -type f -size +2M); do
       echo spoiled | dd of=$pack bs=1 seek=1000000 conv=notrunc status=none; done`,
    repository.location,
  );
  expect(await daemon.tryCli('backup', 'check')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/is damaged/),
  });
  await expect(restore('renamed', { newName: 'spoiled' })).rejects.toThrow(/is damaged/);
  expect(await daemon.names()).not.toContain('spoiled');
});
