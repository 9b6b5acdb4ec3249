import { existsSync, readdirSync, readFileSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { run, scratch, until } from '../support/commands.js';
import { startTsrun } from '../support/tsrun.js';

let tsrun;
beforeAll(async () => (tsrun = await startTsrun()));
afterEach(() => tsrun.close());
afterAll(() => expect(readdirSync(join(tsrun.root, 'staging'))).toEqual([]));

describe('isolation', () => {
  test('has its own namespaces, and shares only the network when asked', async () => {
    const kinds = ['pid', 'mnt', 'uts', 'ipc', 'net'];
    const shared = async (...flags) => {
      const links = await tsrun.sh(`for n in ${kinds.join(' ')}; do readlink /proc/self/ns/$n; done`, ...flags);
      expect(links.split('\n')).toHaveLength(kinds.length);
      return kinds.filter((kind) => links.includes(readlinkSync(`/proc/self/ns/${kind}`)));
    };
    expect(await shared()).toEqual([]);
    expect(await shared('--network', 'host')).toEqual(['net']);
  });

  test("has Docker's capabilities, masked paths and no host devices", async () => {
    const output = await tsrun.sh(`echo $$; grep -E 'CapEff|CapBnd' /proc/self/status | cut -f2
      wc -c < /proc/timer_list; ls /sys/firmware | wc -l
      (echo x > /proc/sys/kernel/hostname) 2>/dev/null || echo read-only
      mknod /fuse c 10 229; (: < /fuse) 2>/dev/null || echo denied`);
    expect(output.split('\n')).toEqual(['1', '00000000a80425fb', '00000000a80425fb', '0', '0', 'read-only', 'denied']);
  });

  test('the seccomp filter refuses a new user namespace, which needs no capability', async () => {
    await run('busybox', ['unshare', '-U', 'true']);
    const refused = await tsrun.tryCli('run', '--rm', 'busybox', 'unshare', '-U', 'true');
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('not permitted') });
  });

  test('a real program with threads and children runs under the filter', async () => {
    const binds = ['/usr', '/lib', '/lib64'].filter(existsSync).flatMap((path) => ['-v', `${path}:${path}:ro`]);
    const script = `require('fs').promises.readFile('/etc/passwd').then(() =>
      console.log(require('child_process').execSync('echo child') + 'done'))`;
    const node = ['-v', `${process.execPath}:/node:ro`, 'busybox', '/node', '-e', script];
    expect(await tsrun.cli('run', '--rm', ...binds, ...node)).toBe('child\ndone');
  });

  test("the host's environment gets in only by name", async () => {
    const output = await tsrun.bash('SECRET=1 WANTED=2 tsrun run --rm -e WANTED -e UNSET -e "A=b=c d" busybox env');
    expect(output.replace(/HOSTNAME=\w{12}/, 'HOSTNAME').split('\n')).toEqual([
      'PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin',
      ...['HOSTNAME', 'WANTED=2', 'A=b=c d', 'HOME=/'],
    ]);
  });

  test("writes stay in the container's own layer", async () => {
    await tsrun.sh('rm /seeded/file; touch /new');
    expect(await tsrun.sh('cat /seeded/file; [ ! -e /new ]')).toBe('from the image');
  });

  test('-u and -w, and a user has no capabilities', async () => {
    const script = 'id -u; id -g; pwd; grep CapEff /proc/self/status | cut -f2';
    expect(await tsrun.sh(script, '-u', '1000:5', '-w', '/new/dir')).toBe('1000\n5\n/new/dir\n0000000000000000');
  });
});

describe('limits', () => {
  test('reach the cgroup', async () => {
    const script = `cd /sys/fs/cgroup; if [ -e cgroup.controllers ]; then cat memory.max; cut -d' ' -f1 cpu.max; cat pids.max
      else cat memory/memory.limit_in_bytes cpu/cpu.cfs_quota_us pids/pids.max; fi`;
    expect(await tsrun.sh(script, '-m', '64m', '--cpus', '0.5', '--pids-limit', '40')).toBe('67108864\n50000\n40');
  });

  test('too much memory is a kill, and too many processes fail', async () => {
    const greedy = await tsrun.tryCli(
      ...'run --rm -m 32m busybox dd if=/dev/zero of=/dev/null bs=200M count=1'.split(' '),
    );
    expect(greedy.code).toBe(137);
    await expect(tsrun.sh('for i in $(seq 40); do sleep 9 & done', '--pids-limit', '20')).rejects.toThrow("can't fork");
  });

  test('a container runs where cgroups are v2', async () => {
    const script = `umount -R /sys/fs/cgroup; mount -t cgroup2 none /sys/fs/cgroup
      tsrun run --rm busybox sh -c 'grep ^0: /proc/self/cgroup; stat -fc %t /sys/fs/cgroup'`;
    expect(await tsrun.bash('unshare --mount bash -ec "$1"', script)).toBe('0::/\n63677270');
  });
});

describe('foreground', () => {
  test('passes on both streams and the exit code', async () => {
    const result = await tsrun.tryCli(
      'run',
      '--rm',
      'busybox',
      'sh',
      '-c',
      'echo out; echo err > /dev/stderr; exit 42',
    );
    expect(result).toEqual({ code: 42, stdout: 'out\n', stderr: 'err\n' });
  });

  test('passes on binary input only with -i, and loses no output to a slow reader', async () => {
    const script = `head -c 5000000 /dev/urandom > "$1"
      tsrun run --rm -i busybox cat < "$1" | (sleep 0.5; cmp - "$1"); tsrun run --rm busybox cat < "$1" | wc -c`;
    expect(await tsrun.bash(script, join(scratch(), 'data'))).toBe('0');
  });

  test('ends when its reader leaves', async () => {
    expect(await tsrun.bash('(tsrun run --rm busybox yes || true) | head -1; tsrun ps -aq')).toBe('y');
  });

  test.each(['INT', 'TERM', 'USR1'])('passes on SIG%s', async (signal) => {
    const script = `trap 'exit 7' ${signal}; echo ready; sleep 1d & wait`;
    const running = tsrun.start('run', '--rm', 'busybox', 'sh', '-c', script);
    await until(() => running.output().includes('ready'));
    expect(await running.stop(`SIG${signal}`)).toBe(7);
  });

  test('-it gives run and exec a terminal of the same size, and restores it', async () => {
    await tsrun.idle('box');
    const inner = `stty rows 31 cols 97; before=$(stty -g)
      probe='until [ "$(stty size 2>&-)" = "31 97" ]; do sleep 0.1; done; echo "$(tty) $TERM"; exit 3'
      tsrun run --rm -it busybox sh -c "$probe"; echo "run $?"
      tsrun exec -it box sh -c "$probe"; echo "exec $?"; [ "$before" = "$(stty -g)" ] && echo restored`;
    const output = await tsrun.bash('SHELL=/bin/bash script -qec "$1" /dev/null', inner);
    expect(output.replace(/[\r\0]|\^@/g, '')).toBe('/dev/pts/0 xterm\nrun 3\n/dev/pts/0 xterm\nexec 3\nrestored');
  });

  test('-t works without a terminal, -dit keeps a shell open, and -it refuses a pipe', async () => {
    expect(await tsrun.sh('tty', '-t')).toBe('/dev/pts/0');
    await tsrun.cli('run', '-dit', '--name', 'shell', 'busybox', 'sh');
    expect(await tsrun.cli('exec', 'shell', 'readlink', '/proc/1/fd/0')).toBe('/dev/pts/0');
    await expect(tsrun.sh('true', '-it')).rejects.toThrow('not a TTY');
  });
});

describe('life cycle', () => {
  test('ps, exec, stop, start, logs and rm, by name and by ID prefix', async () => {
    const script = 'trap "echo bye; exit 5" TERM; echo x >> /runs; wc -l < /runs; echo warning >&2; sleep 1d & wait';
    const id = await tsrun.cli('run', '-d', '--name', 'app', '-e', 'A=1', '-w', '/tmp', 'busybox', 'sh', '-c', script);
    const prefix = id.slice(0, 5);
    expect(await tsrun.cli('ps')).toMatch(new RegExp(`\n${id.slice(0, 12)} +busybox .* Up .* app$`));
    const executed = await tsrun.tryCli('exec', '-e', 'B=2', prefix, 'sh', '-c', 'echo $A $B $PWD; exit 9');
    expect(executed).toEqual({ code: 9, stdout: '1 2 /tmp\n', stderr: '' });
    expect(await tsrun.bash('echo piped | tsrun exec -i -u 5 app sh -c "cat; id -u"')).toBe('piped\n5');
    expect((await tsrun.tryCli('exec', 'app', 'nonesuch')).code).toBe(127);
    expect((await tsrun.tryCli('exec', '-w', '/nonesuch', 'app', 'true')).code).toBe(126);
    await expect(tsrun.cli('rm', 'app')).rejects.toThrow('app is running');
    await expect(tsrun.idle('app')).rejects.toThrow('name app is in use');

    await tsrun.cli('stop', 'app');
    expect(await tsrun.cli('ps', '-q')).toBe('');
    expect(await tsrun.cli('ps', '-a')).toContain('Exited (5)');
    await expect(tsrun.cli('exec', 'app', 'true')).rejects.toThrow('not running');

    await tsrun.cli('start', prefix);
    await expect
      .poll(() => tsrun.tryCli('logs', 'app'))
      .toEqual({ code: 0, stdout: '1\nbye\n2\n', stderr: 'warning\nwarning\n' });
    await tsrun.cli('rm', '-f', prefix);
    await expect(tsrun.inspect('app')).rejects.toThrow('no such container');
  });

  test('stop kills a container that ignores TERM', async () => {
    await tsrun.cli('run', '-d', '--name', 'deaf', 'busybox', 'sleep', '1d');
    await tsrun.cli('stop', '-t', '0.3', 'deaf');
    expect((await tsrun.inspect('deaf')).State).toMatchObject({ Status: 'exited', ExitCode: 137, Pid: 0 });
  });

  test('logs -f follows to the end, byte for byte', async () => {
    const gate = scratch();
    const script = `echo first; until [ -e /gate/open ]; do sleep 0.05; done; printf 'l\\303\\244st'`;
    await tsrun.cli('run', '-d', '--name', 'talker', '-v', `${gate}:/gate`, 'busybox', 'sh', '-c', script);
    const follower = tsrun.start('logs', '-f', 'talker');
    await until(() => follower.output() === 'first\n');
    writeFileSync(join(gate, 'open'), '');
    expect(await follower.finished).toEqual({ code: 0, stdout: 'first\nläst', stderr: '' });
  });

  test("commands that overlap do not disturb each other's clean-up", async () => {
    const many = 'mkdir /many; cd /many; seq 3000 | xargs touch; echo made';
    const script = `for i in 1 2; do tsrun run --rm busybox sh -c '${many}' 2>&1 & done
      while [ -n "$(jobs -r)" ]; do tsrun images 2>&1 >/dev/null; done`;
    expect(await tsrun.bash(script)).toBe('made\nmade');
  });

  test('of several runs with one name, one wins', async () => {
    const results = await Promise.all([1, 2, 3, 4].map(() => tsrun.tryCli('run', '--name', 'one', 'busybox', 'true')));
    expect(results.map(({ code }) => code).sort()).toEqual([0, 125, 125, 125]);
  });

  test.each([
    [['busybox', 'nonesuch'], 127, 'executable file not found'],
    [['busybox', '/etc/passwd'], 126, 'permission denied'],
    [['-d', 'busybox', 'nonesuch'], 127, 'executable file not found'],
    [['-v', '/etc/passwd:/tmp', 'busybox', 'true'], 125, 'a file on a file'],
    [['busybox'], 125, 'no command'],
    [['--pull=never', 'nonesuch', 'true'], 125, 'no such image'],
    [['-u', 'nobody', 'busybox', 'true'], 125, 'no user "nobody"'],
    [['-m', '512', 'busybox', 'true'], 125, 'give a unit'],
    [['--cpus', 'many', 'busybox', 'true'], 125, 'out of range'],
    [['--network', 'bridge', 'busybox', 'true'], 125, 'use none or host'],
    [['--volum', 'x', 'busybox', 'true'], 125, 'Did you mean --volume'],
  ])('run %j fails with %i and leaves nothing', async (words, code, message) => {
    expect(await tsrun.tryCli('run', ...words)).toEqual({ code, stdout: '', stderr: expect.stringContaining(message) });
    expect(readdirSync(join(tsrun.root, 'containers'))).toEqual([]);
    expect(readFileSync('/proc/self/mountinfo', 'utf8')).not.toContain(tsrun.root);
  });
});
