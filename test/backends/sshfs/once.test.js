// What a cut between a request and its answer does, and what others do to the files meanwhile.
import * as server from 'node:fs';
import * as fs from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { useRig } from './rig.js';

const rig = useRig();
const exists = (path) => server.lstatSync(path, { throwIfNoEntry: false }) !== undefined;
const outcome = (promise) =>
  promise.then(
    () => 'done',
    (error) => error.code,
  );

/** Runs a call, loses the answer that follows its effect, and lets `meanwhile` happen before the link is back. */
async function losingTheAnswer({ proxy }, call, tookEffect, meanwhile = () => {}) {
  const down = proxy.downAt(({ toServer }) => !toServer && tookEffect());
  const result = outcome(call());
  await down;
  await meanwhile();
  proxy.up();
  return result;
}

/** Runs a call, and loses what the relay sends once the kernel's look-ups have been answered. */
async function losingTheRequest({ proxy }, call, lookUps, meanwhile = () => {}) {
  let answers = 0;
  const down = proxy.downAt(({ toServer }) => (toServer ? answers >= lookUps : (answers++, false)));
  const result = outcome(call());
  await down;
  await meanwhile();
  proxy.up();
  return result;
}

async function duringOutage({ proxy }, meanwhile) {
  proxy.down();
  await meanwhile();
  proxy.up();
}

/** Caches that last keep the kernel's look-ups few and the same in each run. */
const CACHED = { attr_timeout: '600', entry_timeout: '600', ServerAliveInterval: '0' };

describe('a call whose answer is lost', () => {
  test('takes effect once', async () => {
    const volume = await rig.volume();
    const { local, remote, get } = volume;
    const there = (name) => () => exists(remote(name));
    const gone = (name) => () => !exists(remote(name));
    const calls = [
      ['mkdir', () => fs.mkdir(local('d')), there('d')],
      ['exclusive create', () => fs.writeFile(local('a'), 'one', { flag: 'wx' }), there('a')],
      ['read-only create', () => fs.writeFile(local('locked'), 'kept', { mode: 0o444 }), there('locked')],
      ['append', () => fs.appendFile(local('a'), 'one'), () => get('a') === 'oneone'],
      ['symlink', () => fs.symlink('a', local('s')), there('s')],
      ['link', () => fs.link(local('a'), local('h')), there('h')],
      ['rename', () => fs.rename(local('a'), local('b')), there('b')],
      ['rename of a directory', () => fs.rename(local('d'), local('e')), there('e')],
      ['unlink', () => fs.unlink(local('h')), gone('h')],
      ['rmdir', () => fs.rmdir(local('e')), gone('e')],
    ];
    for (const [name, call, tookEffect] of calls) {
      expect(await losingTheAnswer(volume, call, tookEffect), name).toBe('done');
    }
    expect(server.readdirSync(remote()).sort()).toEqual(['b', 'locked', 's']);
    expect([get('b'), get('locked'), server.statSync(remote('locked')).mode & 0o777]).toEqual([
      'oneone',
      'kept',
      0o444,
    ]);
  });

  test.each([
    ['removal', ({ local }) => fs.unlink(local('a'))],
    ['rename', ({ local }) => fs.rename(local('a'), local('b'))],
  ])('%s fails and spares a new file of that name', async (_, call) => {
    const volume = await rig.volume();
    volume.put('a', 'old');
    const tookEffect = () => !exists(volume.remote('a'));
    const replace = () => volume.put('a', "another's");
    expect(await losingTheAnswer(volume, () => call(volume), tookEffect, replace)).toBe('EIO');
    expect(volume.get('a')).toBe("another's");
  });

  test('removal of a directory fails and spares a new one of that name', async () => {
    const volume = await rig.volume();
    const lock = volume.remote('lock');
    const take = () => (server.mkdirSync(lock), volume.own(lock));
    take();
    server.utimesSync(lock, 1, 1);
    const release = () => fs.rmdir(volume.local('lock'));
    expect(await losingTheAnswer(volume, release, () => !exists(lock), take)).toBe('EIO');
    expect(exists(lock)).toBe(true);
  });

  test("rotation of a log that is being written does not put another's log in its place", async () => {
    const volume = await rig.volume(CACHED);
    const { local, proxy } = volume;
    await fs.writeFile(local('log.1'), '');
    const log = await fs.open(local('log'), 'a');
    await log.write('one\n').then(() => log.sync());
    await fs.stat(local('log.1'));
    // The look at the log is answered before the rename is sent, and the write after.
    proxy.delayMs = 200;
    const rotate = async () => {
      await Promise.all([fs.stat(local('log')), sleep(100).then(() => log.write('two\n'))]);
      await fs.rename(local('log'), local('log.1'));
    };
    const other = () => (volume.put('log', 'theirs\n'), (proxy.delayMs = 0));
    expect(await losingTheAnswer(volume, rotate, () => !exists(volume.remote('log')), other)).toBe('EIO');
    await log.close();
    expect([volume.get('log'), volume.get('log.1')]).toEqual(['theirs\n', 'one\ntwo\n']);
  });

  test('an append among those of another client fails and is not doubled', async () => {
    const volume = await rig.volume();
    volume.put('log', 'start\n');
    const append = () => fs.appendFile(volume.local('log'), 'ours\n');
    const other = () => server.appendFileSync(volume.remote('log'), 'theirs\n');
    expect(await losingTheAnswer(volume, append, () => volume.get('log').includes('ours'), other)).toBe('EIO');
    expect(volume.get('log')).toBe('start\nours\ntheirs\n');
  });
});

describe('a call that never arrives', () => {
  test("does not take another account's lock for its own", async () => {
    const volume = await rig.volume(CACHED);
    const lock = () => fs.writeFile(volume.local('lock'), 'ours', { flag: 'wx' });
    const other = () => server.writeFileSync(volume.remote('lock'), '', { mode: 0o666 });
    expect(await losingTheRequest(volume, lock, 1, other)).not.toBe('done');
    expect(volume.get('lock')).toBe('');
  });

  test('does not take a lock that the same account made later for its own', async () => {
    const volume = await rig.volume(CACHED);
    const other = async () => {
      await sleep(4000);
      server.mkdirSync(volume.remote('lock'));
      volume.own(volume.remote('lock'));
    };
    expect(await losingTheRequest(volume, () => fs.mkdir(volume.local('lock')), 1, other)).toBe('EEXIST');
    expect(server.readdirSync(volume.remote())).toEqual(['lock']);
  });

  test('appends after what another client has appended meanwhile', async () => {
    const volume = await rig.volume(CACHED);
    const log = await fs.open(volume.local('log'), 'a+');
    await log.write('first\n');
    await log.sync();
    await sleep(300);
    const append = () => log.write('ours\n').then(() => log.close());
    const other = () => server.appendFileSync(volume.remote('log'), 'theirs\n');
    expect(await losingTheRequest(volume, append, 0, other)).toBe('done');
    expect(volume.get('log')).toBe('first\ntheirs\nours\n');
  });
});

describe('a file that is open during an outage', () => {
  const replace = (volume, content, name = 'a') => {
    const { mtime } = server.statSync(volume.remote(name));
    server.rmSync(volume.remote(name));
    volume.put(name, content);
    server.utimesSync(volume.remote(name), mtime, mtime);
  };

  test('gives errors once it is replaced or deleted, and leaves the new file alone', async () => {
    const volume = await rig.volume(CACHED);
    const fates = { 'same size and time': 'OLD-NEW', longer: 'a longer text', empty: '', deleted: false };
    const cases = [];
    for (const [fate, content] of Object.entries(fates)) {
      for (const flag of ['r', 'w', 'a']) {
        const name = `${flag}, ${fate}`;
        if (flag === 'r') volume.put(name, 'old-old');
        const file = await fs.open(volume.local(name), flag);
        if (flag !== 'r') await file.write('old-old').then(() => file.sync());
        cases.push({ name, flag, content, file });
      }
    }
    await sleep(50);
    await fs.statfs(volume.path);
    await duringOutage(volume, () => {
      for (const { name, content } of cases) {
        if (content === false) server.rmSync(volume.remote(name));
        else replace(volume, content, name);
      }
    });
    for (const { name, flag, content, file } of cases) {
      const use = flag === 'r' ? file.read() : file.write('more').then(() => file.sync());
      expect(await outcome(use), name).toMatch(/^(EIO|ENOENT)$/);
      await file.close().catch(() => {});
      expect(exists(volume.remote(name)) && volume.get(name), name).toBe(content);
    }
  });

  test('is not mistaken for the file that took its name before the outage', async () => {
    const volume = await rig.volume();
    volume.put('a', 'old');
    const old = await fs.open(volume.local('a'), 'r+');
    replace(volume, 'the new one');
    const current = await fs.open(volume.local('a'), 'a');
    await duringOutage(volume, () => {});
    expect(await outcome(old.write('X', 0).then(() => old.close()))).toBe('EIO');
    await current.write('!').then(() => current.close());
    expect(volume.get('a')).toBe('the new one!');
  });

  test('can be followed on as another client appends to it', async () => {
    const volume = await rig.volume({ direct_io: '' });
    volume.put('log', 'one\n');
    const log = await fs.open(volume.local('log'));
    const next = () => log.read().then(({ buffer, bytesRead }) => buffer.toString('utf8', 0, bytesRead));
    expect(await next()).toBe('one\n');
    await duringOutage(volume, () => server.appendFileSync(volume.remote('log'), 'two\n'));
    expect(await next()).toBe('two\n');
    await log.close();
  });

  test('is found again after it was unlinked, or its directory renamed, through the volume', async () => {
    const volume = await rig.volume();
    const { local } = volume;
    await fs.mkdir(local('d'));
    const [moved, unlinked] = [await fs.open(local('d/a'), 'w'), await fs.open(local('temporary'), 'w+')];
    await Promise.all([moved.write('one'), unlinked.write('one')]);
    await Promise.all([fs.rename(local('d'), local('e')), fs.unlink(local('temporary'))]);
    await duringOutage(volume, () => {});
    await Promise.all([moved.write('two'), unlinked.write('two')]);
    expect((await unlinked.read(Buffer.alloc(6), 0, 6, 0)).buffer.toString()).toBe('onetwo');
    await Promise.all([moved.close(), unlinked.close()]);
    expect(volume.get('e/a')).toBe('onetwo');
  });

  test('gives an error if the server has lost writes that it had confirmed', async () => {
    const volume = await rig.volume();
    const file = await fs.open(volume.local('a'), 'w');
    await file.write('confirmed').then(() => file.sync());
    await duringOutage(volume, () => server.truncateSync(volume.remote('a'), 3));
    expect(await outcome(file.write('more').then(() => file.close()))).toBe('EIO');
    expect(volume.get('a')).toBe('con');
  });
});
