import {
  closeSync,
  openSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { run, scratch, start, until } from '../support/commands.js';
import { DOCKER_SOCKET, startDaemon } from '../support/daemon.js';
import { loopDevices, mountPoints, processes } from '../support/leftovers.js';
import { startTsrun, TSRUN } from '../support/tsrun.js';

const RUNC_ROOT = '/run/tsrun/runc';
const LOOP = ['--mount', 'src=disk,dst=/d,volume-opt=size=32M'];

let daemon, tsrun;
beforeAll(async () => {
  [daemon, tsrun] = await Promise.all([startDaemon({ socket: DOCKER_SOCKET }), startTsrun()]);
});
afterEach(async () => {
  await tsrun.close();
  await expect.poll(held).toEqual([]);
});
afterAll(() => daemon.close());

const held = () => [...loopDevices(), ...mountPoints().filter((path) => path.startsWith(tsrun.root))];
const parentOf = (pid) => Number(/^PPid:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]);
const state = async (name) => (await tsrun.inspect(name)).State;

/** The pids of a detached container's supervisor, runc and first process. */
async function processesOf(name) {
  const { Pid } = await state(name);
  return [parentOf(parentOf(Pid)), parentOf(Pid), Pid];
}

async function kill(...pids) {
  for (const pid of pids) process.kill(pid, 'SIGKILL');
  await until(() => pids.every((pid) => !existsSync(`/proc/${pid}`)));
}

/** Starts a detached container that exits with 3 when the returned function is called. */
async function startGated(...flags) {
  const gate = scratch();
  const script = 'until [ -e /gate/open ]; do sleep 0.05; done; exit 3';
  await tsrun.cli('run', '-d', '--name', 'app', '-v', `${gate}:/gate`, ...flags, 'busybox', 'sh', '-c', script);
  return () => writeFileSync(join(gate, 'open'), '');
}

const supervisorEnds = () => until(() => !processes().some((line) => line.includes('supervisor.js')));

test('a detached container that exits is released with no further command', async () => {
  const exit = await startGated(...LOOP);
  expect(loopDevices()).toHaveLength(1);
  exit();
  await expect.poll(held).toEqual([]);
  expect(await state('app')).toMatchObject({ Status: 'exited', ExitCode: 3 });
});

test('with --rm it is removed, with its anonymous volumes', async () => {
  const before = await daemon.names();
  const exit = await startGated('--rm', '-v', '/d');
  expect(await daemon.names()).toHaveLength(before.length + 1);
  exit();
  await supervisorEnds();
  expect([readdirSync(join(tsrun.root, 'containers')), await daemon.names()]).toEqual([[], before]);
});

test.each([
  ['its supervisor', 1],
  ['its supervisor and runc', 2],
])('a container outlives %s, keeps its volume, and can be stopped', async (_, count) => {
  await tsrun.idle('app', ...LOOP);
  await kill(...(await processesOf('app')).slice(0, count));
  expect(await state('app')).toMatchObject({ Status: 'running' });
  await tsrun.cli('exec', 'app', 'touch', '/d/f');
  await tsrun.cli('stop', 'app');
  expect(await state('app')).toMatchObject({ Status: 'exited', ExitCode: 255 });
  await expect.poll(held).toEqual([]);
});

test('a foreground run outlives a killed tsrun, and the first command after its end cleans up', async () => {
  const before = await daemon.names();
  const gate = scratch();
  const script = 'echo ready; until [ -e /gate/open ]; do sleep 0.05; done';
  const mounts = ['-v', `${gate}:/gate`, '-v', '/anonymous'];
  const running = tsrun.start('run', '--rm', '--name', 'app', ...mounts, 'busybox', 'sh', '-c', script);
  await until(() => running.output().includes('ready'));
  await running.stop('SIGKILL');
  expect(await state('app')).toMatchObject({ Status: 'running' });
  writeFileSync(join(gate, 'open'), '');
  await until(async () => (await tsrun.cli('ps', '-aq')) === '');
  expect([await daemon.names(), held()]).toEqual([before, []]);
});

test('after a reboot it has exited and starts again, and a process that took its pid is left alone', async () => {
  const id = await tsrun.idle('app', ...LOOP);
  await tsrun.cli('exec', 'app', 'sh', '-c', 'echo layer > /f; echo volume > /d/f');
  await kill(...(await processesOf('app')));
  await run('umount', [join(tsrun.root, 'containers', id, 'rootfs')]);

  const bystander = start('sleep', ['1d']);
  const file = join(RUNC_ROOT, id, 'state.json');
  writeFileSync(file, readFileSync(file, 'utf8').replace(/(?<="init_process_pid":)\d+/, bystander.child.pid));
  writeFileSync(join(tsrun.root, 'containers', id, 'pid'), String(bystander.child.pid));
  await tsrun.cli('stop', '-t', '0', 'app');
  expect(await bystander.stop('SIGINT')).toBe('SIGINT');
  expect(await state('app')).toMatchObject({ Status: 'exited', ExitCode: 255 });

  await tsrun.cli('start', 'app');
  expect(await tsrun.cli('exec', 'app', 'cat', '/f', '/d/f')).toBe('layer\nvolume');
});

test('a record of a running container that runc does not know has exited', async () => {
  const id = await tsrun.idle('app');
  const [record, copy] = [join(tsrun.root, 'containers', id, 'container.json'), join(scratch(), 'record')];
  cpSync(record, copy);
  await tsrun.cli('stop', 'app');
  cpSync(copy, record);
  expect(await tsrun.cli('ps', '-a')).toContain('Exited (255)');
});

test('a run that is killed before any of its renames leaves nothing after the next command', async () => {
  await daemon.create('disk', { size: '32M' });
  const before = await daemon.names();
  const words = [process.execPath, TSRUN, 'run', '--rm', '-v', 'disk:/d', '-v', '/e', 'busybox', 'true'];
  let kills = 0;
  for (;;) {
    // With one thread in libuv's pool, the count of renames is the same in every run.
    const inject = ['-f', '-b', 'execve', '-o', '/dev/null', '-e', `inject=/^rename:signal=KILL:when=${kills + 1}`];
    const { code } = await start('strace', [...inject, ...words], { env: { ...tsrun.env, UV_THREADPOOL_SIZE: '1' } })
      .finished;
    if (code === 0) break;
    expect(code).toBe('SIGKILL');
    kills++;
    expect(await tsrun.cli('ps', '-aq')).toBe('');
    expect([readdirSync(join(tsrun.root, 'staging')), await daemon.names()]).toEqual([[], before]);
    await expect.poll(held).toEqual([]);
  }
  expect(kills).toBeGreaterThan(2);
});

test('a volume whose driver was down at the exit is released once it is back', async () => {
  const exit = await startGated(...LOOP);
  await daemon.stop('SIGKILL');
  exit();
  await supervisorEnds();
  expect(await state('app')).toMatchObject({ Status: 'exited', ExitCode: 3 });
  await expect(tsrun.cli('rm', 'app')).rejects.toThrow('start the driver');
  await daemon.start();
  await tsrun.cli('ps');
  await expect.poll(held).toEqual([]);
});

describe('Ctrl-C leaves nothing behind, with no further command, in', () => {
  /** Interrupts a tsrun command once it has run `program` with `word`, which then takes its time. */
  async function interrupt(words, program, word, script) {
    const bin = scratch();
    const stall = `[[ "$*" != *${word}* ]] || { touch ${bin}/reached; ${script.replace('GATE', `${bin}/open`)}; }`;
    const real = await run('bash', ['-c', `command -v ${program}`]);
    writeFileSync(join(bin, program), `#!/bin/bash\n${stall}\nexec ${real} "$@"\n`, { mode: 0o755 });
    const running = start(process.execPath, [TSRUN, ...words], {
      env: { ...tsrun.env, PATH: `${bin}:${process.env.PATH}` },
    });
    await until(() => existsSync(join(bin, 'reached')), running.output);
    running.child.kill('SIGINT');
    writeFileSync(join(bin, 'open'), '');
    expect(await running.exited).toBe(130);
    expect(readdirSync(join(tsrun.root, 'staging'))).toEqual([]);
  }

  test('commit', async () => {
    const id = await tsrun.idle('app');
    await interrupt(['commit', 'app', 'half'], 'runc', 'pause', 'until [ -e GATE ]; do sleep 0.05; done');
    expect(JSON.parse(await run('runc', ['--root', RUNC_ROOT, 'state', id])).status).toBe('running');
    expect(await tsrun.cli('images')).not.toContain('half');
  });

  test('export', async () => {
    const out = scratch();
    await tsrun.cli('run', '--name', 'app', 'busybox', 'true');
    // Nobody reads the pipe, so the export waits there.
    await run('mkfifo', [join(out, 'pipe')]);
    const pipe = openSync(join(out, 'pipe'), 'r+');
    const running = tsrun.start('export', 'app', '-o', join(out, 'pipe'));
    await until(() => processes().some((line) => line.includes('tsvol-tree pack')), running.output);
    running.child.kill('SIGINT');
    closeSync(pipe);
    expect([await running.exited, held()]).toEqual([130, []]);
  });

  test('import', async () => {
    const archive = join(scratch(), 'root.tar.gz');
    await run('tar', ['-czf', archive, '-C', scratch(), '.']);
    await interrupt(['import', archive, 'half'], 'gzip', 'dc', 'sleep 1d');
    expect(processes().filter((line) => /tsvol-tree|sleep 1d/.test(line))).toEqual([]);
  });
});

test('a container that a killed commit left paused is resumed', async () => {
  const id = await tsrun.idle('app');
  await run('runc', ['--root', RUNC_ROOT, 'pause', id]);
  mkdirSync(join(tsrun.root, 'staging', 'left'));
  writeFileSync(join(tsrun.root, 'staging', 'left', 'paused'), id);
  expect(await tsrun.cli('exec', 'app', 'echo', 'awake')).toBe('awake');
});

test("a TSRUN_ROOT that holds someone's files is refused, and they stay", async () => {
  const root = scratch();
  const script = `cd "$1"; mkdir -p {staging,volumes}/db; touch {staging,volumes}/db/f
    TSRUN_ROOT=. tsrun volume rm db 2>&1 || find . -type f | sort`;
  expect((await tsrun.bash(script, root)).split('\n')).toEqual([
    `tsrun: "${root}" holds files that are not tsrun's; set TSRUN_ROOT to a new or empty directory`,
    './staging/db/f',
    './volumes/db/f',
  ]);
});

test('a container that filled the disk keeps its exit code, and can be removed', async () => {
  const disk = scratch();
  await run('mount', ['-t', 'tmpfs', '-o', 'size=16m', 'small', disk]);
  onTestFinished(() => run('umount', ['-R', disk]));
  const small = await startTsrun({ root: disk });
  const id = await small.idle('idler');
  const filler = await small.tryCli('run', '--name', 'filler', 'busybox', 'sh', '-c', 'cat /dev/zero > /f; exit 3');
  expect([filler.code, (await small.inspect('filler')).State.ExitCode]).toEqual([3, 3]);

  // Another writer has taken the room that the bundle would give.
  rmSync(join(disk, 'containers', id, 'config.json'));
  await small.bash('cat /dev/zero > "$1/rest" || true', disk);
  await small.cli('rm', '-f', 'idler', 'filler');
  expect(await small.cli('ps', '-aq')).toBe('');
});

test('a damaged record costs one container, and protects every volume until it is removed', async () => {
  await tsrun.cli('run', '--name', 'app', '-v', 'precious:/d', 'busybox', 'true');
  const { Id } = await tsrun.inspect('app');
  writeFileSync(join(tsrun.root, 'containers', Id, 'container.json'), '{"vers');
  expect(await tsrun.sh('echo fine')).toBe('fine');
  await expect(tsrun.cli('volume', 'prune', '-f')).rejects.toThrow(`tsrun rm -f ${Id}`);
  await tsrun.cli('rm', '-f', Id);
  expect(await tsrun.cli('volume', 'rm', 'precious')).toBe('precious');
});
