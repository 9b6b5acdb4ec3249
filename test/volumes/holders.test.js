import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { run, scratch, start } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { mountPoints } from '../support/leftovers.js';
import { startUser, writeFiles } from '../support/volumes.js';

const PODMAN = '2f73349cfc4630255319c6c8dfc1b46a8996ace9d14d8e07563b165915918ec2';

let daemon;
beforeEach(async () => {
  daemon = await startDaemon();
  await daemon.create('v', { size: '16M' });
});
afterEach(() => daemon.close());

const isMounted = () => mountPoints().some((path) => path.endsWith('/mounts/v'));
const holdersDirectory = (path) => join(path, '../../../holders');

test("docker cp's repeat of an ID is counted, also across a restart, and Podman's is not", async () => {
  for (const id of ['container', 'container', PODMAN, PODMAN]) await daemon.mount('v', id);
  await daemon.restart('SIGKILL');
  for (const id of ['container', PODMAN]) await daemon.unmount('v', id);
  expect([isMounted(), (await daemon.status('v')).HolderIDs]).toEqual([true, ['container']]);
  await daemon.unmount('v', 'container');
  expect(isMounted()).toBe(false);
});

test('holders lapse with the boot, even where /run is kept', async () => {
  const path = await daemon.mount('v');
  await daemon.stop();
  await run('umount', [dirname(path)]);
  const file = join(holdersDirectory(path), readdirSync(holdersDirectory(path))[0]);
  writeFileSync(file, JSON.stringify({ ...JSON.parse(readFileSync(file)), boot: 'an earlier one' }));
  await daemon.start();
  expect(await daemon.status('v')).toMatchObject({ Holders: 0 });
});

test('a holder that was never released does not block Remove', async () => {
  await daemon.mount('v', 'forgotten');
  await daemon.remove('v');
  expect([isMounted(), await daemon.names()]).toEqual([false, []]);
});

test('a Remove just after Mount waits for the container to appear', async () => {
  const path = await daemon.mount('v');
  const [removal, user] = await Promise.all([daemon.remove('v').catch(String), startUser(path)]);
  expect(removal).toMatch(/in use by process/);
  await user.stop();
});

test('a process on the host counts as a user, and a busy mount is unmounted once it has left', async () => {
  await daemon.create('plain');
  const shells = [];
  for (const name of ['v', 'plain']) {
    shells.push(start('sleep', ['1d'], { cwd: await daemon.mount(name) }));
    await expect(daemon.remove(name)).rejects.toThrow(/in use by process \d+ \(sleep\)/);
    await daemon.unmount(name);
  }
  expect(isMounted()).toBe(true);
  await Promise.all(shells.map((shell) => shell.stop()));
  await expect.poll(isMounted).toBe(false);
});

test("a container that only carries a copy of the host's mounts is no user", async () => {
  await daemon.mount('v');
  const monitor = await startUser(scratch());
  await daemon.unmount('v');
  await daemon.remove('v');
  expect(readFileSync(`/proc/${monitor.child.pid}/mountinfo`, 'utf8')).not.toContain('/mounts/v');
  await monitor.stop();
});

test('a mount that was taken away by hand is made again, never answered empty', async () => {
  const path = await daemon.mount('v', 'first');
  writeFiles(path, { file: 'here' });
  await run('umount', [dirname(path)]);
  expect(readdirSync(await daemon.mount('v', 'second'))).toEqual(['file']);
  for (const id of ['first', 'second']) await daemon.unmount('v', id);
});

test('if the holders are lost, a mount in use stays, and an idle one goes', async () => {
  await daemon.create('idle', { size: '16M' });
  const [path, idle] = [await daemon.mount('v'), await daemon.mount('idle')];
  const user = await startUser(path);
  await daemon.stop();
  rmSync(holdersDirectory(path), { recursive: true });
  await daemon.start();
  expect(await daemon.cli('check')).toBe('No problems found.');
  expect([isMounted(), mountPoints().includes(dirname(idle))]).toEqual([true, false]);
  await expect(daemon.remove('v')).rejects.toThrow(/in use/);
  await user.stop();
});
