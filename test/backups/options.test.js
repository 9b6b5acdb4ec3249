import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { readAccess } from '../../dist/volumes/options/backup-access.js';
import { scratch } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { fileWith, repositoryAt } from '../support/restic.js';

const { options } = repositoryAt();
let daemon;
beforeAll(async () => (daemon = await startDaemon({ env: { TSVOL_TRASH: '0' } })));
afterAll(() => daemon.close());

async function settled(given) {
  await daemon.create('v', { ...options, ...given });
  return (await daemon.status('v').finally(() => daemon.remove('v'))).Options;
}

test.each([
  [undefined, 'daily=7,weekly=4,monthly=6'],
  ['Weekly = 4, daily=7,', 'daily=7,weekly=4'],
  ['--keep-daily 7 --keep-yearly 2', 'daily=7,yearly=2'],
  ['10', 'last=10'],
  ['hourly=0,last=03', 'last=3'],
  ['ALL', 'all'],
])('backup_keep=%s means %s', async (given, meant) => {
  expect(await settled({ backup_every: '1d', backup_keep: given })).toMatchObject({
    backup_every: '86400s',
    backup_keep: meant,
  });
});

test.each([
  'sftp:me@host:/srv/a@b',
  'sftp://me@[::1]:2222//srv',
  's3:s3.example.com/bucket/a@b',
  's3:https://host:9000/bucket/a@b',
  'rest:https://me@host:8000/',
  'b2:bucket:path',
  'rclone:remote:path',
])('backup_repo=%s is kept as it is', async (backup_repo) => {
  expect(await settled({ backup_repo })).toMatchObject({ backup_repo });
});

test.each([
  [{ backup_repo: 'backups' }, /not a restic repository; write it like/],
  [{ backup_repo: 'https://me:hunter2@host/' }, /not a restic repository/],
  [{ backup_repo: 'rest:https://me:hunter2@host/' }, /holds a password.*RESTIC_REST_PASSWORD/],
  [{ backup_repo: 'rest:https://me:hunter2/x@host/' }, /holds a password/],
  [{ backup_repo: 'sftp://me:hunter2@host//srv' }, /holds a password/],
  [{ backup_repo: 'rclone::s3,secret_access_key=hunter2:bucket' }, /holds a password/],
  [{ backup_repo: undefined }, /no repository is set.*TSVOL_BACKUP_REPO/],
  [{ backup_password_file: undefined }, /no password is set.*backup_password_file/],
  [{ backup_password_file: '/no/such/file' }, /backup_password_file "\/no\/such\/file" does not exist/],
  [{ backup_password_file: fileWith(' \n') }, /is empty/],
  [{ backup_env_file: fileWith('A=b\nhunter2\n') }, /line 2 of backup_env_file/],
  [{ backup_password: 'hunter2' }, /backup_password_file/],
  [{ backup_every: '24' }, /has no unit/],
  [{ backup_keep: 'daily=7' }, /no schedule to prune/],
  [{ backup_every: '1d', backup_keep: 'daily=0' }, /would keep nothing/],
  [{ backup_every: '1d', backup_keep: 'dayly=7' }, /not understood/],
  [{ backup_every: '1d', backup_keep: 'daily=7,daily=1' }, /daily twice/],
])('%j is refused, and repeats no secret', async (given, message) => {
  await expect(settled(given)).rejects.toThrow(message);
  expect(await daemon.names()).toEqual([]);
  expect(daemon.log()).not.toContain('hunter2');
});

test("a repository in tsvol's root is refused", async () => {
  await expect(settled({ backup_repo: join(daemon.root, 'volumes/v/data') })).rejects.toThrow(/overlaps/);
});

test('only a volume with these options has format 2, on any backend, and a clone does not inherit them', async () => {
  await daemon.create('origin', options);
  await daemon.create('path', { ...options, mountpoint: scratch() });
  await daemon.create('clone', { from: 'origin' });
  const formatOf = (name) => JSON.parse(readFileSync(join(daemon.root, 'volumes', name, 'volume.json'))).format;
  expect(['origin', 'path', 'clone'].map(formatOf)).toEqual([2, 2, 1]);

  writeFileSync(join(daemon.root, 'volumes/origin/backup.json'), '{');
  await daemon.restart();
  expect(await daemon.status('origin')).toMatchObject({ Health: 'ok', Options: options });
});

test('an env file is read as shells and editors leave it', async () => {
  const text = `\uFEFF# keys\r\nexport A=one\r\n\r\n B = "t w#o" # why\r\nC='$x'\r\nD=a=b#c  # d\r\nE=`;
  for (const encoding of ['utf8', 'utf16le']) {
    const { variables } = await readAccess(
      { ...options, backup_env_file: fileWith(Buffer.from(text, encoding)) },
      '/r',
    );
    expect(variables).toEqual({ A: 'one', B: 't w#o', C: '$x', D: 'a=b#c', E: '' });
  }
});
