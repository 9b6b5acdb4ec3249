import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { fileWith, useRig } from '../backends/sshfs/rig.js';
import { scratch, sh } from '../support/commands.js';
import { DOCKER_SOCKET } from '../support/daemon.js';
import { busyboxTar, startDocker } from '../support/docker.js';
import { processesOf } from '../support/leftovers.js';
import { startProxy } from '../support/proxy.js';
import { startTsrun } from '../support/tsrun.js';

const rig = useRig({ daemon: { socket: DOCKER_SOCKET } });
let docker;
beforeAll(async () => {
  docker = await startDocker();
});
afterAll(() => docker.close());

async function createVolume(more = {}, sshd = rig.sshd) {
  const name = rig.newName();
  const directory = join(sshd.directory, name);
  const proxy = await startProxy(sshd);
  onTestFinished(() => proxy.close());
  const options = { ...sshd.options(directory), port: proxy.port, ...more };
  const flags = Object.entries(options).flatMap(([key, value]) => ['-o', `${key}=${value}`]);
  await docker.cli('volume', 'create', '-d', 'tsvol', ...flags, name);
  return {
    name,
    directory,
    proxy,
    get: (file) => readFileSync(join(directory, file), 'utf8'),
    status: async () => JSON.parse(await docker.cli('volume', 'inspect', name))[0].Status,
  };
}

/** Runs a script in the background, and waits for its first line in /data/log. */
async function startWriter(container, volume, script) {
  await docker.cli(
    'run',
    '-d',
    '--name',
    container,
    '--network=none',
    '-v',
    `${volume.name}:/data`,
    'busybox',
    'sh',
    '-ec',
    script,
  );
  await expect.poll(() => volume.get('log')).toContain('1\n');
}
const numbers = (count) => Array.from({ length: count }, (_, index) => `${index + 1}\n`).join('');

test('containers share a volume, as any user, and its files outlive it', async () => {
  const { name, get, status } = await createVolume();
  await docker.idle('holder', '-v', `${name}:/data`);
  await docker.sh(`${name}:/data`, 'echo one > /data/a', '--user=1234');
  await docker.cli('cp', fileWith('copied'), 'holder:/data/b');
  expect(await docker.cli('exec', 'holder', 'cat', '/data/a', '/data/b')).toBe('one\ncopied');
  await expect(docker.sh(`${name}:/data:ro`, 'echo two > /data/a')).rejects.toThrow('Read-only');
  await docker.cli('restart', 'holder');
  expect(await docker.cli('exec', 'holder', 'cat', '/data/a')).toBe('one');
  await expect.poll(status).toMatchObject({ Backend: 'sshfs', Holders: 1, Connection: 'connected' });

  await docker.cli('rm', '-f', 'holder');
  await docker.cli('volume', 'rm', name);
  expect(get('a')).toBe('one\n');
});

test("an empty volume of an account that is not root gets the image's /etc", async () => {
  const { name, directory, get } = await createVolume();
  await docker.sh(`${name}:/etc`, 'echo extra:x:1: >> /etc/group');
  expect(get('group')).toBe('root:x:0:\nextra:x:1:\n');
  expect(readdirSync(directory)).toContain('passwd');
  expect(readlinkSync(join(directory, 'mtab'))).toBe('/proc/mounts');
  expect(await docker.sh(`${name}:/etc`, 'tail -n 1 /etc/group')).toBe('extra:x:1:');
});

describe('copy-up passes where the account may write', () => {
  let tsrun;
  beforeAll(async () => {
    tsrun = await startTsrun();
    const image = join(scratch(), 'image.tar');
    await sh(
      `cd "$1"; tar -xf "$2"; mkdir seeded/sub; echo deep > seeded/sub/file; ln -s /usr/bin/python3 seeded/python
       setfattr -n user.note -v hello seeded/file seeded/sub; tar --xattrs -cf "$3" .`,
      scratch(),
      await busyboxTar(),
      image,
    );
    for (const engine of [docker, tsrun]) await engine.cli('import', image, 'seeded');
  });
  afterAll(() => tsrun.close());

  const PLACES = {
    "in the account's own directory": () => createVolume(),
    "in a directory that is another's, and writable by the group": async () => {
      const volume = await createVolume();
      await sh('chown 0 "$1"; chmod 2775 "$1"', volume.directory);
      return volume;
    },
    'on a server that refuses chmod': async () => {
      const config = ['Subsystem sftp internal-sftp -P setstat,fsetstat,lsetstat'];
      return createVolume({}, await rig.otherSshd({ config }));
    },
  };
  describe.each(['docker', 'tsrun'])('with %s', (engine) => {
    test.each(Object.keys(PLACES))('%s', async (place) => {
      const { name, directory, get } = await PLACES[place]();
      const words = ['run', '--rm', '--network=none', '-v', `${name}:/seeded`, 'seeded', 'cat', '/seeded/file'];
      expect(await { docker, tsrun }[engine].cli(...words)).toBe('from the image');
      expect(get('sub/file')).toBe('deep\n');
      expect(readlinkSync(join(directory, 'python'))).toBe('/usr/bin/python3');
    });
  });

  test('and a chmod that the server refuses is an error in a container', async () => {
    const { name } = await PLACES['on a server that refuses chmod']();
    await expect(docker.sh(`${name}:/data`, 'ls /data; echo >/data/key; chmod 600 /data/key')).rejects.toThrow(
      'chmod: /data/key',
    );
  });
});

test('an export has the absolute symlinks that containers cannot follow', async () => {
  const { name } = await createVolume();
  await docker.idle('linker', '-v', `${name}:/data`);
  await docker.exec('linker', 'ln -s /bin/busybox /data/python; ln -s ../../up /data/out');
  const archive = join(scratch(), 'out.tar');
  await rig.daemon.cli('export', name, '-o', archive);
  expect(await sh('tar -tvf "$1"', archive)).toMatch(/(?=.*python -> \/bin\/busybox)(?=.*out -> \.\.\/\.\.\/up)/s);
  await expect(docker.exec('linker', 'cat /data/python')).rejects.toThrow('Permission denied');
  await docker.cli('rm', '-f', 'linker');
});

test('dockerd starts, and restarts its containers, before the server is there', async () => {
  const volume = await createVolume({ delay_connect: '' });
  const flags = [
    '--restart=always',
    '--stop-signal=KILL',
    '--network=none',
    '-v',
    `${volume.name}:/data`,
    '-w',
    '/data/work',
  ];
  await docker.cli('run', '-d', '--name', 'early', ...flags, 'busybox', 'sh', '-c', 'echo up >>log; exec sleep 1d');
  await expect.poll(() => volume.get('work/log')).toBe('up\n');
  await docker.stop();
  volume.proxy.down();
  await docker.start();
  await expect.poll(() => docker.cli('inspect', '-f', '{{.State.Status}}', 'early')).toBe('running');
  await expect.poll(volume.status).toMatchObject({ Connection: 'reconnecting', Holders: 1 });
  volume.proxy.up();
  await expect.poll(() => volume.get('work/log')).toBe('up\nup\n');
  await docker.cli('rm', '-f', 'early');
});

test('a container writes on through a restart of sshd', async () => {
  const volume = await createVolume();
  const script = 'exec >>/data/log; n=0; until [ -e /tmp/stop ]; do echo $((n += 1)); usleep 2000; done; echo $n >&2';
  await startWriter('writer', volume, script);
  await rig.sshd.stop();
  await expect.poll(volume.status).toMatchObject({ Connection: 'reconnecting' });
  await rig.sshd.start();
  await expect.poll(volume.status).toMatchObject({ Connection: 'connected' });
  await docker.cli('exec', 'writer', 'touch', '/tmp/stop');
  expect(await docker.cli('wait', 'writer')).toBe('0');
  expect(volume.get('log')).toBe(numbers(Number((await docker.tryCli('logs', 'writer')).stderr)));
});

test('a container stops during an outage, and its last writes arrive before those of the next', async () => {
  const volume = await createVolume();
  const script =
    'exec >>/data/log; echo 1; mkfifo /tmp/go; read word </tmp/go; echo 2; echo 3; while :; do sleep 1; done';
  await startWriter('stopped', volume, script);
  await expect.poll(() => docker.exec('stopped', 'ls /tmp')).toBe('go');
  volume.proxy.down();
  await expect.poll(volume.status).toMatchObject({ Connection: 'reconnecting' });
  await docker.exec('stopped', 'echo >/tmp/go');
  await docker.cli('stop', '-t', '1', 'stopped');
  await expect.poll(volume.status).toMatchObject({ Holders: 0, OwedWrites: expect.any(Number), Health: 'degraded' });

  volume.proxy.up();
  await docker.sh(`${volume.name}:/data`, 'echo next >> /data/log');
  await expect.poll(volume.status).toMatchObject({ Health: 'ok' });
  expect(volume.get('log')).toBe(`${numbers(3)}next\n`);
});

test('a busy container and its volume can be removed while the link is silent', async () => {
  const volume = await createVolume();
  const script = 'echo 1 > /data/log; cat /dev/zero > /data/zeros & while :; do ls /data; df /data; done >/dev/null';
  await startWriter('busy', volume, script);
  volume.proxy.open = false;
  volume.proxy.stall();
  await docker.cli('rm', '-f', 'busy');
  await docker.cli('volume', 'rm', volume.name);
  await expect.poll(() => processesOf(volume.name).relay).toBeUndefined();
});
