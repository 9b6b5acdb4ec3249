import { afterAll, beforeAll, expect, test } from 'vitest';
import { adminOf } from '../support/admin.js';
import { DOCKER_SOCKET, startDaemon } from '../support/daemon.js';
import { startDocker } from '../support/docker.js';
import { startTsrun } from '../support/tsrun.js';

let daemon, docker, tsrun;
beforeAll(async () => {
  [daemon, docker, tsrun] = await Promise.all([
    startDaemon({ socket: DOCKER_SOCKET }),
    startDocker(),
    startTsrun({ root: '/var/lib/tsrun' }),
  ]);
});
afterAll(async () => {
  await Promise.all([tsrun?.close(), docker?.close()]);
  await daemon?.close();
});

test('prune takes the anonymous volumes that no container of any engine refers to, after asking', async () => {
  const anonymous = (name) =>
    docker.cli('run', '--name', name, '--network=none', '--volume-driver=tsvol', '-v', '/d', 'busybox', 'true');
  await anonymous('removed');
  const [orphan] = await daemon.names();
  await docker.cli('rm', 'removed');
  await anonymous('stopped');
  await tsrun.cli('run', '-v', '/d', 'busybox', 'true');
  await daemon.create('named');
  const all = await daemon.names();

  expect(await daemon.tryCli('prune')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(`${orphan}\nRemove 1 anonymous volume?`),
  });
  await docker.stop();
  await expect(daemon.cli('prune', '-f')).rejects.toThrow(/Docker cannot say.*nothing was removed/);
  await docker.start();
  expect([all.length, await daemon.names()]).toEqual([4, all]);
  expect(await daemon.cli('prune', '-f')).toBe('Removed 1 volume.');
  expect([await daemon.names(), await adminOf(daemon).trash()]).toEqual([
    all.filter((name) => name !== orphan),
    [orphan],
  ]);
});
