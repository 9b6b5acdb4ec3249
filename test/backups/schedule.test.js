// The schedule, retention, locks, and how a backup shares a volume with containers.
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { get as httpGet } from 'node:http';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { afterEach, beforeAll, beforeEach, expect, test } from 'vitest';
import { adminOf } from '../support/admin.js';
import { run, scratch, sh, start, until } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { mountFaultyFiles } from '../support/faulty-files.js';
import { pids, readOrEmpty } from '../support/leftovers.js';
import { quickRepository } from '../support/restic.js';
import { fakeTools, get, put } from '../support/volumes.js';

const DAY_MS = 86_400_000;
const repository = quickRepository();
/** While this file exists, `restic backup` waits before it starts. */
const gate = join(scratch(), 'gate');
const calls = join(scratch(), 'calls');
let daemon, PATH;
beforeAll(async () => {
  PATH = fakeTools({
    restic: `echo "$*" >> ${calls}
      case " $* " in *" backup "*) while [ -e ${gate} ]; do echo $$ > ${gate}.pid; sleep 0.05; done ;; esac
      exec ${await sh('command -v restic')} "$@"`,
  });
});
beforeEach(async () => (daemon = await startDaemon({ env: { TSVOL_TRASH: '0', PATH } })));
afterEach(() => {
  rmSync(gate, { force: true });
  return daemon.close();
});

const call = (route, body) => adminOf(daemon).call(route, body);
const backUp = (name) => call('backup.create', { name });
const list = async (name) => (await call('backup.list', { name, ...repository.fields })).backups;
const metrics = () =>
  new Promise((resolve) => httpGet({ socketPath: daemon.socket, path: '/metrics' }, (reply) => resolve(text(reply))));
const idle = () => until(async () => (await call('job.list')).jobs.length === 0);
const logged = (words) => daemon.log().split(words).length - 1;
const locks = () => readdirSync(join(repository.location, 'locks')).filter((name) => !name.includes('tmp'));

function closeGate() {
  rmSync(`${gate}.pid`, { force: true });
  writeFileSync(gate, '');
  return until(() => Number(readFileSync(`${gate}.pid`, 'utf8')));
}

/** Stops the daemon, and starts it as if a week had passed for these volumes. */
async function sleepAWeek(...names) {
  await daemon.stop();
  const files = names.flatMap((name) =>
    ['volume.json', 'backup.json'].map((file) => join(daemon.root, 'volumes', name, file)),
  );
  for (const file of files.filter(existsSync)) {
    const earlier = (time) => new Date(Date.parse(time) - 7 * DAY_MS).toISOString();
    writeFileSync(file, readFileSync(file, 'utf8').replace(/\d{4}-[\d-]+T[\d:.]+Z/g, earlier));
  }
  await daemon.start();
}

async function runSchedule(name) {
  await sleepAWeek(name);
  await until(() => logged('"backed up"') > 0, daemon.log);
  await idle();
}

test("the schedule catches up once, and prunes only this volume's scheduled backups from this host", async () => {
  await daemon.create('v', { ...repository.options, backup_every: '1d', backup_keep: 'last=1' });
  await put(daemon, 'v', { file: 'one' });
  const manual = await backUp('v');
  const reached = closeGate();
  await sleepAWeek('v');
  await reached;
  expect(await daemon.status('v')).toMatchObject({ Health: 'warning', Problem: expect.stringMatching(/overdue/) });
  expect(await metrics()).toMatch(/^tsvol_last_backup_age_seconds\{volume="v",backend="dir"\} 604[89]\d\d/m);
  expect(await metrics()).toMatch(/^tsvol_backup_ok\{volume="v",backend="dir"\} 0/m);
  rmSync(gate);
  await idle();
  expect([(await daemon.status('v')).Health, logged('"backed up"')]).toEqual(['ok', 1]);
  expect(await metrics()).toMatch(/^tsvol_backup_ok\{volume="v",backend="dir"\} 1/m);
  const [, first] = await list('v');

  // The copy has the name and the schedule of its origin.
  await call('volume.rename', { name: 'v', newName: 'origin' });
  await call('backup.restore', { name: 'v' });
  await runSchedule('v');
  const [, , ofCopy] = await list('v');
  expect([first.kind, ofCopy.kind]).toEqual(['scheduled', 'scheduled']);

  const tags = `tsvol,volume=v,id=${first.volumeId},scheduled`;
  await repository.restic('backup', '--host=elsewhere', `--tag=${tags}`, repository.fields.passwordFile);
  await runSchedule('origin');
  const left = await list();
  expect(left.map(({ id }) => id.slice(0, 8)).slice(0, 2)).toEqual([manual.id, ofCopy.id.slice(0, 8)]);
  expect(left.slice(2).map(({ volume, host }) => [volume, host])).toEqual([
    ['v', 'elsewhere'],
    ['origin', hostname()],
  ]);

  await daemon.restart();
  await daemon.create('clock', { snapshot_every: '2s' });
  await until(() => logged('snapshot taken') > 0);
  expect([logged('"backed up"'), (await call('job.list')).jobs.filter(({ volume }) => volume !== 'clock')]).toEqual([
    0,
    [],
  ]);
});

test('a schedule can be set later, and backups to another repository do not count', async () => {
  await daemon.create('later');
  const flags = Object.entries(repository.options).flatMap((pair) => ['-o', pair.join('=')]);
  await daemon.cli('set', 'later', ...flags, '-o', 'backup_every=1s');
  await until(async () => (await daemon.status('later')).LastBackupAt);
  await daemon.cli('set', 'later', '-o', `backup_repo=${join(scratch(), 'no/disk')}`);
  expect((await daemon.status('later')).LastBackupAt).toBeUndefined();
  await expect
    .poll(async () => (await daemon.status('later')).Problem)
    .toMatch(/backup failed: there is no repository/);
  await daemon.cli(
    'set',
    'later',
    '--unset',
    'backup_every',
    '--unset',
    'backup_repo',
    '--unset',
    'backup_password_file',
  );
  await idle();
  await daemon.restart();
  expect((await daemon.status('later')).Health).toBe('ok');
});

test('backups queue at low priority, give way to a Remove, and die with the daemon', async () => {
  for (const name of ['a', 'b']) await daemon.create(name, { ...repository.options, backup_every: '1d' });
  let reached = closeGate();
  await sleepAWeek('a');
  const first = await reached;
  expect(readFileSync(`/proc/${first}/stat`, 'utf8').split(' ')[18]).toBe('10');
  const waiting = backUp('b').catch((error) => error);
  await until(async () => (await call('job.list')).jobs.some(({ volume }) => volume === 'b'));
  await put(daemon, 'b', { file: 'meanwhile' });
  expect(pids().filter((pid) => readOrEmpty(`/proc/${pid}/cmdline`).includes('volume=b'))).toEqual([]);

  await daemon.remove('a');
  reached = closeGate();
  const second = await reached;
  expect(readOrEmpty(`/proc/${second}/cmdline`)).toContain('volume=b');
  await daemon.restart('SIGKILL');
  await waiting;
  await until(() => !existsSync(`/proc/${second}`));
  expect(await adminOf(daemon).check()).toEqual([]);
});

test.each([
  ['dir', {}, false],
  ['loop', { size: '16M' }, true],
])(
  'containers that come and go neither wait for a backup of a %s volume nor stop it',
  async (name, options, pointInTime) => {
    await daemon.create(name, { ...options, ...repository.options });
    const reached = closeGate();
    const made = backUp(name);
    await reached;
    await put(daemon, name, { file: 'one' });
    const second = await closeGate();
    for (const file of ['two', 'three']) await put(daemon, name, { file });
    expect(existsSync(`/proc/${second}`)).toBe(true);
    rmSync(gate);
    expect(await made).toMatchObject({ files: 1, pointInTime });
  },
);

test('the lock of a killed run stops nothing, and that of a live one is respected', async () => {
  await daemon.create('locked', repository.options);
  await backUp('locked');
  const holdLock = async (...words) => {
    const holder = repository.startRestic(...words);
    while (locks().length === 0) await new Promise(setImmediate);
    holder.child.kill('SIGSTOP');
    return holder;
  };
  const live = await holdLock('check');
  const held = locks();
  let ended = false;
  const waiting = backUp('locked').finally(() => (ended = true));
  await until(() => /cat lock[^]* backup /.test(readFileSync(calls, 'utf8')));
  expect([ended, locks()]).toEqual([false, expect.arrayContaining(held)]);

  // restic tests for the owner with SIGHUP, which must not reach a program that has its number now.
  process.kill(daemon.pid(), 'SIGSTOP');
  await live.stop('SIGKILL');
  const heir = await until(() => {
    writeFileSync('/proc/sys/kernel/ns_last_pid', String(live.child.pid - 1));
    const sleeper = start('sleep', ['1d']);
    return sleeper.child.pid === live.child.pid ? sleeper : void sleeper.stop();
  });
  process.kill(daemon.pid(), 'SIGCONT');
  await waiting;
  expect([locks(), await heir.stop()]).toEqual([[], 'SIGTERM']);
});

test('a partial backup says so, is passed over by a restore, and pushes out no whole one', async () => {
  const base = scratch();
  writeFileSync(join(base, 'file'), 'whole');
  await daemon.create('p', { mountpoint: base, ...repository.options, backup_every: '1d', backup_keep: '1' });
  await runSchedule('p');
  const faulty = await mountFaultyFiles();
  faulty.failReads();
  await run('mount', ['--bind', faulty.path, base]);
  await runSchedule('p');
  expect((await daemon.status('p')).Problem).toMatch(
    /is partial: "blockless" \((EIO|input.output error)\) could not be read/,
  );
  const { code, stderr } = await daemon.tryCli('backup', 'create', 'p');
  await run('umount', [base]);
  await faulty.unmount();

  const backups = await list('p');
  expect(backups.map(({ partial }) => partial)).toEqual([false, true, true]);
  expect([code, stderr]).toEqual([1, expect.stringContaining(`the backup ${backups[2].id.slice(0, 8)} is partial`)]);
  const { warnings } = await call('backup.restore', { name: 'p', newName: 'back' });
  expect([warnings[0], await get(daemon, 'back', 'file')]).toEqual([expect.stringMatching(/partial/), 'whole']);
});
