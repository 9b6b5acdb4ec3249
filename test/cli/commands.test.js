import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { attempt, run, scratch, sh, start, until } from '../support/commands.js';
import { DOCKER_SOCKET, startDaemon, TSVOL } from '../support/daemon.js';
import { mounted, put } from '../support/volumes.js';

const METRICS = 'http://127.0.0.1:9470';

let daemon;
beforeAll(async () => (daemon = await startDaemon({ socket: DOCKER_SOCKET, env: { TSVOL_METRICS: '9470' } })));
afterAll(() => daemon.close());

const tsvol = (...words) => attempt(TSVOL, words);

test('create, clone, snapshot, rename, inspect and rm find the daemon with no flags', async () => {
  expect((await tsvol('create', 'db', '-o', 'size=16M', '-o', 'sparse')).stdout).toBe('db\n');
  expect((await tsvol('snapshot', 'create', 'db')).stdout).toMatch(/^\d{4}-\d\d-\d\dT\d{6}Z\n$/);
  expect(JSON.parse((await tsvol('snapshot', 'create', 'db@nightly', '--json')).stdout)).toMatchObject({
    snapshot: 'nightly',
  });
  expect((await tsvol('snapshot', 'ls')).stdout).toMatch(/\ndb +nightly +[-\d]+ [:\d]+ +manual +yes +[\d.]+ KiB\n$/);
  expect((await tsvol('clone', 'db@nightly', 'test', '-o', 'type=dir')).stdout).toBe('test\n');
  expect((await tsvol('rename', 'test', 'tested')).stdout).toBe('tested\n');
  expect(JSON.parse((await tsvol('inspect', 'tested')).stdout).Status.Options).toEqual({ from: 'db@nightly' });
  expect(await tsvol('rm', 'nobody', 'tested')).toEqual({
    code: 1,
    stdout: 'tested\n',
    stderr: 'tsvol: volume "nobody": no such volume; "tsvol ls" lists those that exist\n',
  });
});

test('a usage error is status 2, and a daemon that is not running is status 1 with the cure', async () => {
  for (const words of [['frobnicate'], ['create'], ['snapshot', 'rm', 'db'], ['ls', '--wide'], []]) {
    expect((await tsvol(...words)).code, words.join(' ')).toBe(2);
  }
  const { code, stderr } = await tsvol('--socket', '/run/none.sock', 'ls');
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/^tsvol: tsvol is not running at .*; start it with [^\n]*\n$/),
  ]);
});

test('ls shows usage against the limit, and warns at 80%, also once the volume is unmounted', async () => {
  await daemon.create('plain');
  await put(daemon, 'plain', { file: Buffer.alloc(3 * 2 ** 20) });
  await mounted(daemon, 'db', (path) =>
    sh('fallocate -l $(($(df -B1 --output=avail "$1" | tail -1) * 9 / 10)) "$1/f"', path),
  );
  expect(daemon.log()).toMatch(/"volume":"db","msg":"it is \d\d% full"/);
  await daemon.restart();
  const listing = () => daemon.cli('ls');
  await expect.poll(listing).toMatch(/^plain +dir +3 MiB +- +0 +0 /m);
  expect(await listing()).toMatch(
    /^db +loop +[\d.]+ MiB +16 MiB +0 +2 +warning$[^]*^db: it is \d\d% full; .*tsvol resize/m,
  );
});

test('metrics are on the socket and on a TCP address that serves nothing else', async () => {
  await daemon.mount('nobody').catch(() => {});
  const text = await (await fetch(`${METRICS}/metrics`)).text();
  expect(text).toContain('tsvol_call_errors_total{call="VolumeDriver.Mount",code="NOT_FOUND"} 1\n');
  expect(text).toContain('tsvol_call_duration_seconds_count{call="VolumeDriver.Mount"} 1\n');
  expect(text).toContain('tsvol_volume_size_bytes{volume="db",backend="loop"} 16777216\n');
  expect(text).toMatch(/^tsvol_last_snapshot_age_seconds\{volume="db",backend="loop"\} [\d.]+$/m);
  expect((await fetch(`${METRICS}/VolumeDriver.List`, { method: 'POST' })).status).toBe(404);
  const overSocket = `require('http').get({ socketPath: '${daemon.socket}', path: '/metrics' }, (r) => r.pipe(process.stdout))`;
  expect(await run(process.execPath, ['-e', overSocket])).toContain('tsvol_volumes 2\n');
});

test('bash completes commands, flags, volumes and snapshots', async () => {
  const bin = scratch();
  symlinkSync(TSVOL, join(bin, 'tsvol'));
  const lines = [
    'tsvol sn',
    'tsvol check --r',
    'tsvol rm db pl',
    'tsvol snapshot rm db n',
    'tsvol export db@n',
    'tsvol create -o instant',
    'tsvol create new -o fs=',
    'tsvol trash restore ',
  ];
  const script = `PATH=$1:$PATH; shift; COMP_WORDBREAKS=' '; source <(tsvol completion bash)
    for COMP_LINE; do COMP_POINT=\${#COMP_LINE}; _tsvol || true; echo "\${COMPREPLY[*]}"; done`;
  expect((await sh(script, bin, ...lines)).split('\n')).toEqual([
    'snapshot',
    '--repair',
    'plain',
    'nightly',
    'db@nightly',
    'instant_snapshots=',
    'fs=ext4 fs=xfs fs=btrfs',
    'tested',
  ]);
});

test("create's help has each backend's options", async () => {
  expect((await tsvol('create', '--help')).stdout).toMatch(
    /loop, chosen by size.*\n +size +fs=ext4\|xfs\|btrfs[^]*IdentityFile[^]*backup_repo/,
  );
});

test('on a terminal, the log is lines to read', async () => {
  const [root, socket] = ['root', 's'].map((name) => join(scratch(), name));
  const command = `exec "${process.execPath}" "${TSVOL}" serve --root ${root} --socket ${socket}`;
  const terminal = start('script', ['-qec', command, '/dev/null']);
  await until(() => terminal.output().includes('serving'), terminal.output);
  terminal.child.stdin.write('\x03');
  await terminal.exited;
  expect(stripVTControlCharacters(terminal.output())).toMatch(/^\[[\d:]+\] INFO: serving /);
});
