import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { connect, createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { createServer as createTlsServer } from 'node:tls';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { scratch, sh, start, until } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { mountPoints } from '../support/leftovers.js';
import { startTsrun } from '../support/tsrun.js';

let tsrun;
beforeAll(async () => {
  // A machine without Docker's configuration has no such directory to give a private host.
  await sh(
    'mkdir -p "$1"/{upper,work}; mount -t overlay -o "lowerdir=/etc,upperdir=$1/upper,workdir=$1/work" etc /etc',
    scratch(),
  );
  await sh('mkdir -p /etc/docker; mount -t tmpfs tmpfs /etc/docker');
  tsrun = await startTsrun();
});
afterAll(async () => {
  await tsrun.close();
  await sh('umount -l /etc');
});

test('without tsvol the error says how to start it, and binds still work', async () => {
  const expected = {
    code: 125,
    stdout: '',
    stderr: expect.stringMatching(/^tsrun: tsvol is not running.*tsvol serve.*\n$/),
  };
  expect(await tsrun.tryCli('run', '-v', 'v:/d', '-v', '/e', 'busybox', 'true')).toEqual(expected);
  expect(await tsrun.tryCli('volume', 'ls')).toEqual({ ...expected, code: 1 });
  await expect(tsrun.cli('volume', 'create', '-d', '../x', 'v')).rejects.toThrow('no volume driver');
  expect(await tsrun.sh('echo ran', '-v', `${scratch()}:/d`)).toBe('ran');
  expect(await tsrun.cli('ps', '-aq')).toBe('');
});

describe('finds a driver by', () => {
  let daemon;
  beforeAll(async () => {
    daemon = await startDaemon({ socket: '/run/hidden.sock' });
    await daemon.create('found');
  });
  afterAll(() => daemon.close());

  /** Makes the daemon reachable through `server`, and returns the port. */
  async function forward(makeServer, ...address) {
    const server = makeServer((client) =>
      client
        .on('error', () => {})
        .pipe(connect(daemon.socket))
        .pipe(client),
    );
    onTestFinished(() => server.close());
    await once(server.listen(...address), 'listening');
    return server.address().port;
  }

  function place(name, content) {
    const path = join('/etc/docker/plugins', name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content);
    onTestFinished(() => rmSync(path));
  }

  const listing = () => tsrun.cli('volume', 'ls');
  const found = /\nother +found$/;

  test('a socket in its own directory', async () => {
    mkdirSync('/run/docker/plugins/other', { recursive: true });
    await forward(createServer, '/run/docker/plugins/other/other.sock');
    expect(await listing()).toMatch(found);
  });

  test('a .spec file, also one saved on Windows', async () => {
    place('other.spec', `\ufeffunix://${daemon.socket}\r\n`);
    expect(await listing()).toMatch(found);
  });

  test('a .json file with a TCP address', async () => {
    place(
      'other/other.json',
      JSON.stringify({ Addr: `tcp://127.0.0.1:${await forward(createServer, 0, '127.0.0.1')}` }),
    );
    expect(await listing()).toMatch(found);
  });

  test('a .json file with TLS, whose certificate is checked', async () => {
    const directory = scratch();
    await sh(
      `cd "$1"; openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert -subj /CN=test \
         -addext subjectAltName=IP:127.0.0.1`,
      directory,
    );
    const [key, cert] = ['key', 'cert'].map((name) => readFileSync(join(directory, name)));
    const Addr = `https://127.0.0.1:${await forward((serve) => createTlsServer({ key, cert }, serve), 0, '127.0.0.1')}`;
    place('other.json', JSON.stringify({ Addr, TLSConfig: { CAFile: join(directory, 'cert') } }));
    place('doubtful.json', JSON.stringify({ Addr }));
    const { stdout, stderr } = await tsrun.tryCli('volume', 'ls');
    expect(stdout).toBe('DRIVER   VOLUME NAME\nother    found\n');
    expect(stderr).toMatch(/doubtful.*self.signed/);
  });

  test('TSVOL_SOCKET', async () => {
    expect(await tsrun.bash('TSVOL_SOCKET=$1 tsrun volume ls -q', daemon.socket)).toBe('found');
  });
});

describe('a start that does not get its Mount', () => {
  /** Serves the driver `slow`, which has every volume, and returns the list of its Mounts and Unmounts. */
  async function serveDriver(onMount) {
    const calls = [];
    const server = createHttpServer(async ({ url }, response) => {
      if (/ount$/.test(url)) calls.push(url.split('.')[1]);
      const reply = url.endsWith('.Mount') ? await onMount() : { Implements: ['VolumeDriver'], Volume: { Name: 'v' } };
      response.end(JSON.stringify(reply));
    });
    onTestFinished(() => server.close());
    mkdirSync('/run/docker/plugins', { recursive: true });
    await once(server.listen('/run/docker/plugins/slow.sock'), 'listening');
    return calls;
  }
  const words = ['run', '--volume-driver', 'slow', '-v', 'v:/d', 'busybox', 'sleep', '1d'];

  test('sends no Unmount after a refusal', async () => {
    const calls = await serveDriver(() => ({ Err: 'out of order' }));
    expect(await tsrun.tryCli(...words)).toMatchObject({ code: 125, stderr: 'tsrun: driver slow: out of order\n' });
    expect(calls).toEqual(['Mount']);
  });

  test('is undone after Ctrl-C', async () => {
    const calls = await serveDriver(() => (running.child.kill('SIGINT'), { Mountpoint: scratch() }));
    const running = tsrun.start(...words);
    expect(await running.exited).toBe(130);
    expect([calls, await tsrun.cli('ps', '-aq')]).toEqual([['Mount', 'Unmount'], '']);
  });
});

test('prune leaves the volumes of a driver that gives no creation time, since they may have been replaced', async () => {
  let Volume;
  const server = createHttpServer(({ url }, response) => {
    if (url.endsWith('.Create')) Volume = { Name: 'undated' };
    if (url.endsWith('.Remove')) Volume = undefined;
    response.end(JSON.stringify({ Implements: ['VolumeDriver'], Volume }));
  });
  onTestFinished(() => server.close());
  mkdirSync('/run/docker/plugins', { recursive: true });
  await once(server.listen('/run/docker/plugins/timeless.sock'), 'listening');
  await tsrun.cli('volume', 'create', '-d', 'timeless', 'undated');
  await tsrun.cli('volume', 'prune', '-f');
  expect(Volume).toBeDefined();
  await tsrun.cli('volume', 'rm', 'undated');
  expect(Volume).toBeUndefined();
});

test('rclone serve docker works as a driver, with no tsvol', async () => {
  const [remote, base] = [scratch(), scratch()];
  const socket = '/run/docker/plugins/rclone.sock';
  mkdirSync(dirname(socket), { recursive: true });
  const rclone = start('rclone', ['serve', 'docker', '--base-dir', base, '--socket-addr', socket, '--no-spec']);
  onTestFinished(() => rclone.stop());
  await until(() => existsSync(socket), rclone.output);
  writeFileSync(join(remote, 'in'), 'from the remote');

  const mount = `src=cloud,dst=/d,volume-driver=rclone,volume-opt=remote=${remote},volume-opt=allow_other=true`;
  expect(await tsrun.sh('cat /d/in; echo back > /d/out', '--mount', mount)).toBe('from the remote');
  expect(readFileSync(join(remote, 'out'), 'utf8')).toBe('back\n');
  expect(mountPoints().filter((path) => path.startsWith(base))).toEqual([]);

  expect(await tsrun.sh('grep " /d " /proc/mounts | cut -d" " -f3', '-v', 'cloud:/d')).toBe('fuse.rclone');
  await expect(tsrun.cli('volume', 'create', '-d', 'tsvol', 'cloud')).rejects.toThrow('exists with the driver rclone');
  expect(await tsrun.cli('volume', 'rm', 'cloud')).toBe('cloud');
  expect(await tsrun.cli('volume', 'ls', '-q')).toBe('');
});
