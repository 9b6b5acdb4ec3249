// The everyday life of a volume, with a real dockerd and the host daemon.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { scratch } from '../support/commands.js';
import { DOCKER_SOCKET, startDaemon } from '../support/daemon.js';
import { startDocker } from '../support/docker.js';

let daemon, docker;
beforeAll(async () => {
  [daemon, docker] = await Promise.all([startDaemon({ socket: DOCKER_SOCKET }), startDocker()]);
});
afterAll(async () => {
  await docker?.close();
  await daemon?.close();
});

describe.each([
  ['dir', {}],
  ['overlay', { base: scratch() }],
  ['loop', { size: '32M' }],
])('%s', (backend, options) => {
  const [name, user] = [`${backend}-volume`, `${backend}-user`];
  const inspect = async () => JSON.parse(await docker.cli('volume', 'inspect', name))[0];

  test("a new volume gets the image's files, owner and mode", async () => {
    await docker.volume(name, options);
    const seen = await docker.sh(`${name}:/seeded`, 'ls -A /seeded; stat -c %u:%g:%a /seeded; echo one > /seeded/mine');
    expect(seen).toBe('file\n1000:1000:750');
  });

  test('data outlives its container, and two containers share it', async () => {
    await docker.idle(user, '-v', `${name}:/data`);
    await docker.sh(`${name}:/data`, 'echo two >> /data/mine');
    expect(await docker.exec(user, 'cat /data/file /data/mine')).toBe('from the image\none\ntwo');
  });

  test('a read-only container reads and cannot write', async () => {
    const seen = await docker.sh(`${name}:/data:ro`, 'cat /data/file; touch /data/new 2>&1 || true');
    expect(seen).toBe('from the image\ntouch: /data/new: Read-only file system');
  });

  test('docker cp leaves the running container its volume', async () => {
    const directory = scratch();
    writeFileSync(join(directory, 'in'), 'copied');
    await docker.cli('cp', join(directory, 'in'), `${user}:/data/in`);
    await docker.cli('cp', `${user}:/data/in`, join(directory, 'out'));
    expect(readFileSync(join(directory, 'out'), 'utf8')).toBe('copied');
    expect(await inspect()).toMatchObject({
      Driver: 'tsvol',
      Scope: 'local',
      Status: { Backend: backend, Holders: 1 },
    });
  });

  test('the volume is there after a restart of the daemon and of the container', async () => {
    await daemon.restart('SIGKILL');
    await docker.exec(user, 'echo three >> /data/mine');
    await docker.cli('restart', user);
    expect(await docker.exec(user, 'cat /data/mine')).toBe('one\ntwo\nthree');
  });

  test('it is removed only after its last container', async () => {
    await expect(daemon.remove(name)).rejects.toThrow('in use');
    await docker.cli('rm', '-f', user);
    expect((await inspect()).Status.Holders).toBe(0);
    await docker.cli('volume', 'rm', name);
    expect(await daemon.names()).toEqual([]);
    if (options.base) expect(readdirSync(options.base)).toEqual([]);
  });

  test('an anonymous volume goes with --rm', async () => {
    const optionFields = Object.entries(options).map(([key, value]) => `volume-opt=${key}=${value}`);
    const mount = ['dst=/data', 'volume-driver=tsvol', ...optionFields].join(',');
    await docker.idle('anonymous', '--rm', '--mount', mount);
    const [volume] = await daemon.names();
    expect(volume).toMatch(/^[0-9a-f]{64}$/);
    expect(await daemon.status(volume)).toMatchObject({ Backend: backend, Holders: 1 });
    await docker.cli('kill', 'anonymous');
    await expect.poll(daemon.names).toEqual([]);
  });
});

test('a loop volume ends at its size', async () => {
  await docker.volume('small', { size: '16M' });
  await expect(docker.sh('small:/data', 'dd if=/dev/zero of=/data/fill bs=1M count=17')).rejects.toThrow('No space');
});

test("a mistake reaches Docker's user with its cure", async () => {
  await expect(docker.volume('wrong', { sise: '1G' })).rejects.toThrow(/sise.*size/);
  expect(await docker.cli('volume', 'ls', '-q')).not.toContain('wrong');
});
