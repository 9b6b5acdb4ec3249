import {
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { adminOf } from '../support/admin.js';
import { run, scratch, until } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { mountPoints } from '../support/leftovers.js';
import { get, mounted, put, startUser, writeFiles } from '../support/volumes.js';

let daemon, admin;
beforeEach(async () => (admin = adminOf((daemon = await startDaemon({ env: { TSVOL_TRASH: '0' } })))));
afterEach(() => daemon.close());

const inRoot = (...parts) => join(daemon.root, ...parts);
const edit = (change) => (text) => JSON.stringify({ ...JSON.parse(text), ...change });

const DAMAGE = {
  empty: [() => '', /is empty or not JSON/],
  torn: [(text) => text.slice(0, 40), /is empty or not JSON/],
  null: [() => 'null', /is not valid/],
  gone: [() => undefined, /is missing/],
  newer: [edit({ format: 99 }), /has format 99, from a newer tsvol; upgrade/],
  backend: [edit({ backend: 'zfs' }), /names the backend "zfs"/],
  time: [edit({ createdAt: '2025-02-30T00:00:00Z' }), /createdAt/],
  options: [edit({ options: { uid: 'root' } }), /options\/uid must be integer/],
};

test('a damaged record costs that one volume, which stays listed with its data until it is repaired', async () => {
  const recordOf = (name) => inRoot('volumes', name, 'volume.json');
  const records = {};
  for (const name of [...Object.keys(DAMAGE), 'sound']) {
    await daemon.create(name);
    await put(daemon, name, { file: name });
    records[name] = readFileSync(recordOf(name), 'utf8');
  }
  await daemon.stop();
  for (const [name, [damage]] of Object.entries(DAMAGE)) {
    if (damage(records[name]) === undefined) rmSync(recordOf(name));
    else writeFileSync(recordOf(name), damage(records[name]));
  }
  await daemon.start();
  expect(await daemon.names()).toEqual(Object.keys(records).sort());
  expect(await get(daemon, 'sound', 'file')).toBe('sound');
  expect((await admin.check(true)).map(({ volume }) => volume).sort()).toEqual(Object.keys(DAMAGE).sort());
  for (const [name, [, problem]] of Object.entries(DAMAGE)) {
    expect(await daemon.status(name)).toMatchObject({ Health: 'damaged', Problem: expect.stringMatching(problem) });
    for (const call of [daemon.create, daemon.mount, daemon.remove]) await expect(call(name)).rejects.toThrow(problem);
    // As an editor may save it.
    writeFileSync(recordOf(name), `\uFEFF${records[name].replaceAll('\n', '\r\n')}`);
    expect(await get(daemon, name, 'file')).toBe(name);
  }
});

test('a root that has gone missing is never reported as no volumes, and is taken up when it is back', async () => {
  await daemon.create('db');
  await put(daemon, 'db', { file: 'kept' });
  await daemon.stop('SIGKILL');
  renameSync(daemon.root, `${daemon.root}.disk`);
  mkdirSync(daemon.root);
  await daemon.start();
  expect(await daemon.names()).toEqual(['db']);
  expect(await daemon.status('db')).toMatchObject({ Health: 'missing' });
  for (const attempt of [
    () => daemon.create('db'),
    () => daemon.create('new'),
    () => daemon.mount('db'),
    () => daemon.remove('db'),
  ]) {
    await expect(attempt()).rejects.toThrow(/is missing or empty, but it had volumes; mount the disk/);
  }
  expect((await daemon.tryCli('check', '--repair')).code).toBe(1);
  // This fails if anything was put there.
  renameSync(`${daemon.root}.disk`, daemon.root);
  expect(await until(() => get(daemon, 'db', 'file'))).toBe('kept');
});

test('a root that goes while the daemon runs fails calls, and keeps its volumes listed', async () => {
  await daemon.create('db');
  renameSync(daemon.root, `${daemon.root}.disk`);
  const outcomes = await Promise.allSettled([daemon.mount('db'), daemon.remove('db'), daemon.create('new')]);
  expect(outcomes.map(({ status }) => status)).toEqual(Array(3).fill('rejected'));
  expect([await daemon.names(), existsSync(daemon.root)]).toEqual([['db'], false]);
  renameSync(`${daemon.root}.disk`, daemon.root);
});

test('nothing is deleted through a symlink or a mount point', async () => {
  const precious = scratch();
  writeFiles(precious, { file: 'precious' });
  await daemon.create('v');
  await mounted(daemon, 'v', (path) => symlinkSync(precious, join(path, 'link')));
  const [inVolume, inStaging] = [inRoot('volumes/v/data/inner'), inRoot('staging', 'a'.repeat(32), 'inner')];
  for (const target of [inVolume, inStaging]) {
    mkdirSync(target, { recursive: true });
    await run('mount', ['--bind', precious, target]);
  }
  symlinkSync(precious, inRoot('staging', 'b'.repeat(32)));
  symlinkSync(precious, inRoot('volumes/linked'));
  await daemon.restart();
  await expect(daemon.remove('v')).rejects.toThrow(/something is mounted inside it/);
  await expect(daemon.remove('linked')).rejects.toThrow(/is not a directory/);
  expect((await admin.check(true)).filter(({ repaired }) => !repaired)).toHaveLength(2);
  for (const target of [inVolume, inStaging]) await run('umount', [target]);
  rmSync(inRoot('volumes/linked'));
  await daemon.remove('v');
  expect(await admin.check(true)).toMatchObject([{ repaired: true }]);
  expect(readFileSync(join(precious, 'file'), 'utf8')).toBe('precious');
});

test('check finds what is wrong, and repair mends holders and staging but keeps all data', async () => {
  for (const name of ['leaked', 'short', 'used']) await daemon.create(name, { size: '16M' });
  await put(daemon, 'leaked', { file: 'kept' });
  const leaked = await daemon.mount('leaked', 'never-released');
  const user = await startUser(await daemon.mount('used'));
  truncateSync(inRoot('volumes/short/image'), 4096);
  writeFiles(daemon.root, { [`staging/${'c'.repeat(32)}/half`]: '', 'staging/notes': 'mine', 'trash/notes': 'mine' });

  const { code, stdout } = await daemon.tryCli('check');
  expect([code, ...stdout.trim().split('\n').sort()]).toEqual([
    1,
    expect.stringMatching(/staging\/notes" is not tsvol's, and is kept/),
    expect.stringMatching(/trash\/notes" is not tsvol's, and is kept/),
    expect.stringMatching(/cccc is left from unfinished work \(--repair mends this\)$/),
    'leaked: it has 1 holder on record, but no process uses it (--repair mends this)',
    expect.stringMatching(/^short: its image is shorter than its size/),
  ]);
  expect((await admin.check(true)).filter(({ repaired }) => repaired)).toHaveLength(2);
  expect([await admin.check(), mountPoints()]).toEqual([
    expect.objectContaining({ length: 3 }),
    expect.not.arrayContaining([dirname(leaked)]),
  ]);
  expect([await get(daemon, 'leaked', 'file'), (await daemon.status('used')).Holders]).toEqual(['kept', 1]);
  await user.stop();
});

test('a volume that was left frozen by a killed daemon and watchdog is thawed at start-up', async () => {
  await daemon.create('v', { size: '16M' });
  const path = await daemon.mount('v');
  await daemon.stop('SIGKILL');
  const { id } = JSON.parse(readFileSync(inRoot('volumes/v/volume.json'), 'utf8'));
  writeFileSync(join(path, '../../..', `${id}.frozen`), '');
  await run('fsfreeze', ['--freeze', path]);
  await daemon.start();
  await daemon.mount('v');
  await expect(run('fsfreeze', ['--unfreeze', path])).rejects.toThrow(/Invalid argument/);
});
