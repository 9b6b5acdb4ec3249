/** The kernel tells sshfs of a last close only after `close` has returned, so the caller's next call races it. */
import { readdirSync } from 'node:fs';
import * as fs from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { useRig } from './rig.js';

/** Calls that are left to race go wrong about once in a hundred. */
const ROUNDS = 400;
const rig = useRig();

// libfuse locks the file's path for a close only if sshfs has its directory cache.
describe.each([
  ['yes', 'removed'],
  ['no', 'removed'],
  ['no', 'replaced'],
])('with dir_cache=%s, a file that is %s', (dir_cache, how) => {
  async function getRidOf(file) {
    if (how === 'replaced') await fs.rename(`${file}.new`, file);
    await fs.unlink(file);
  }

  async function openIn(directory) {
    await fs.mkdir(directory);
    if (how === 'replaced') await fs.writeFile(`${directory}/file.new`, 'new');
    const file = await fs.open(`${directory}/file`, 'w');
    await file.write('old');
    return file;
  }

  test('just after its close leaves its directory empty', async () => {
    const { local } = await rig.volume({ dir_cache });
    for (let round = 0; round < ROUNDS; round++) {
      await (await openIn(local('d'))).close();
      await getRidOf(local('d/file'));
      if (round % 2) expect(await fs.readdir(local('d'))).toEqual([]);
      await fs.rmdir(local('d'));
    }
  });

  test('while open is gone once its close returns', async () => {
    const { local } = await rig.volume({ dir_cache }, { delayMs: 10 });
    for (const lists of [true, false]) {
      const file = await openIn(local('d'));
      await getRidOf(local('d/file'));
      const listing = lists && (await fs.opendir(local('d')));
      await file.close();
      if (listing) expect(await listing.read().finally(() => listing.close())).toBeNull();
      await fs.rmdir(local('d'));
    }
  });

  test('as it is being closed leaves nothing on the server', async () => {
    const { local, remote } = await rig.volume({ dir_cache }, { delayMs: 10 });
    for (const ms of [0, 10, 30, 50]) {
      const file = await openIn(local(`d${ms}`));
      await file.sync();
      await Promise.all([getRidOf(local(`d${ms}/file`)), sleep(ms).then(() => file.close())]);
      await expect.poll(() => readdirSync(remote(`d${ms}`))).toEqual([]);
    }
  });
});

test('a removal that waits for the server holds up no close of another file', async () => {
  const { local, proxy, put, status } = await rig.volume({ attr_timeout: '60', entry_timeout: '60' });
  put('removed', '');
  const names = Array.from({ length: 30 }, (_, index) => `open-${index}`);
  for (const name of names) put(name, '');
  const files = await Promise.all(names.map((name) => fs.open(local(name))));
  await fs.stat(local('removed'));
  const reached = proxy.downAt(({ toServer }) => toServer);
  const removal = fs.unlink(local('removed'));
  await reached;
  await expect.poll(async () => (await status()).Connection).toBe('reconnecting');
  // More of them than sshfs has threads.
  const closes = Promise.all(files.map((file) => file.close().then(() => names.pop())));
  await expect
    .poll(() => names)
    .toEqual([])
    .finally(proxy.up);
  await Promise.all([removal, closes]);
});
