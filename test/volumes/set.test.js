import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { adminOf } from '../support/admin.js';
import { startDaemon } from '../support/daemon.js';
import { mounted } from '../support/volumes.js';

let daemon;
beforeAll(async () => (daemon = await startDaemon()));
afterEach(() => daemon.remove('v'));
afterAll(() => daemon.close());

const optionsOf = async () => (await daemon.status('v')).Options;

test('the owner changes at the next first mount, and the first Create can still be repeated', async () => {
  const first = { size: '16M', uid: '5', mode: '700' };
  await daemon.create('v', first);
  expect(await daemon.cli('set', 'v', '-o', 'UID=6', '-o', 'gid=7', '--unset', 'mode')).toMatch(
    /^uid takes effect when it next goes from unused to mounted\.\nmode .*\ngid .*$/,
  );
  await daemon.cli('set', 'v', '-o', 'uid=8');
  await daemon.cli('resize', 'v', '32M');
  await daemon.restart('SIGKILL');
  for (const options of [first, { size: '32M', uid: '8', gid: '7' }]) await daemon.create('v', options);
  await expect(daemon.create('v', { ...first, uid: '9' })).rejects.toThrow(/different uid.*tsvol set/);
  expect(await mounted(daemon, 'v', statSync)).toMatchObject({ uid: 8, gid: 7 });
  expect(await daemon.cli('set', 'v', '-o', 'uid=8')).toBe('v has these options already.');
});

test('a schedule starts, and stops, at once', async () => {
  await daemon.create('v');
  expect(await daemon.cli('set', 'v', '-o', 'snapshot-every=1s')).toMatch('snapshot_every takes effect at once');
  await expect.poll(async () => (await adminOf(daemon).snapshots('v')).length).toBeGreaterThan(0);
  await daemon.cli('set', 'v', '--unset', 'snapshot_every');
  expect(await optionsOf()).toEqual({});
});

test.each([
  ['-o size=1G', /size cannot be changed; use "tsvol resize"/],
  ['-o uid=1 -o fs=btrfs -o size=1G', /cannot be changed/],
  ['--unset size', /size cannot be changed/],
  ['-o from=other', /from cannot be changed/],
  ['-o base=/srv', /are for overlay volumes.*tsvol clone/],
  ['-o uid=me', /option uid: "me" is not allowed/],
  ['-o snapshot_keep=3', /has no schedule/],
  ['--unset udi', /did you mean uid/],
  ['-o uid=1 --unset uid', /both set and unset/],
  ['--json', /no change was given/],
])('set %s is refused, and changes nothing', async (words, pattern) => {
  await daemon.create('v', { size: '16M' });
  const record = () => readFileSync(join(daemon.root, 'volumes/v/volume.json'), 'utf8');
  const before = record();
  await expect(daemon.cli('set', 'v', ...words.split(' '))).rejects.toThrow(pattern);
  expect(record()).toBe(before);
});
