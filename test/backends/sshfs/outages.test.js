import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import * as fs from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { sh, start } from '../../support/commands.js';
import { processesOf } from '../../support/leftovers.js';
import { makeKey } from '../../support/sshd.js';
import { fileWith, useRig } from './rig.js';

const rig = useRig();
const connection = (volume) => expect.poll(async () => (await volume.status()).Connection);
const problem = (volume) => expect.poll(async () => (await volume.status()).Problem);

/** Takes the link down and kills a writer of `log`, which makes the relay confirm all queued writes early. */
async function killWriterInOutage(volume, meanwhile = () => {}) {
  // tee writes to its files in order, so it has written to the log once its error output has the line.
  const writer = start('bash', ['-c', 'exec tee "$1" >(cat >&2) >/dev/null', 'bash', volume.local('log')]);
  writer.child.stdin.write('ready\n');
  await expect.poll(() => volume.get('log')).toBe('ready\n');
  volume.proxy.down();
  await meanwhile();
  writer.child.stdin.write('written\n');
  await expect.poll(writer.output).toContain('written');
  expect(await writer.stop('SIGKILL')).toBe('SIGKILL');
}

test('a restart of sshd is a pause, and Status says since when', async () => {
  const volume = await rig.volume();
  const file = await fs.open(volume.local('a'), 'w');
  await file.write('before ');
  const stopped = Date.now();
  await rig.sshd.stop();
  const writing = file.write('after').then(() => file.close());
  await connection(volume).toBe('reconnecting');
  const { ReconnectingSince, Problem } = await volume.status();
  expect(Date.parse(ReconnectingSince)).toBeGreaterThanOrEqual(stopped);
  expect(Problem).toContain(`reconnecting since ${ReconnectingSince}, and calls wait`);
  await rig.sshd.start();
  await writing;
  expect(volume.get('a')).toBe('before after');
  await expect.poll(volume.status).toMatchObject({ Connection: 'connected', Reconnects: 1 });
});

test('a link that goes silent is replaced', async () => {
  const volume = await rig.volume({ ServerAliveInterval: '0.2' });
  volume.proxy.stall();
  await fs.writeFile(volume.local('a'), 'text');
  expect(volume.get('a')).toBe('text');
});

test('keep-alives hold an idle link open through a firewall', async () => {
  const volume = await rig.volume({ ServerAliveInterval: '0.1', ServerAliveCountMax: '100' }, { idleMs: 2000 });
  const { connections } = volume.proxy;
  await sleep(3000);
  await fs.writeFile(volume.local('a'), 'text');
  expect(volume.proxy.connections).toBe(connections);
});

test('calls fail after outage_timeout, and the volume recovers by itself', async () => {
  const volume = await rig.volume({ outage_timeout: '1s' });
  const [log, table] = [await fs.open(volume.local('log'), 'a'), await fs.open(volume.local('table'), 'w')];
  await log.write('one\n').then(() => log.sync());
  volume.proxy.down();
  await Promise.all([log.write('lost\n'), table.write('lost')]);
  for (const call of [() => log.sync(), () => table.sync(), () => fs.mkdir(volume.local('d'))]) {
    await expect(call()).rejects.toThrow('EIO');
  }
  await problem(volume).toContain('calls fail');

  volume.proxy.up();
  await connection(volume).toBe('connected');
  await fs.mkdir(volume.local('d'));
  await log.write('two\n').then(() => log.close());
  expect(volume.get('log')).toBe('one\ntwo\n');
  await expect(table.write('after a hole').then(() => table.close())).rejects.toThrow('EIO');
  expect(volume.get('table')).toBe('');
});

test('a read that fails is an error, not the end of the file', async () => {
  const volume = await rig.volume({ outage_timeout: '0', attr_timeout: '600' });
  volume.put('a', 'text');
  const file = await fs.open(volume.local('a'));
  await file.stat();
  volume.proxy.down();
  await expect(file.read()).rejects.toThrow('EIO');
  volume.proxy.up();
  await connection(volume).toBe('connected');
  expect(await file.readFile('utf8')).toBe('text');
  await file.close();
});

test('a process that is killed in the middle of a call ends, while the calls of others wait on', async () => {
  const volume = await rig.volume();
  volume.proxy.down();
  const bystander = fs.statfs(volume.path);
  const victim = start('stat', ['--file-system', volume.path]);
  await expect.poll(() => readFileSync(`/proc/${victim.child.pid}/wchan`, 'utf8')).toBe('request_wait_answer');
  await sleep(200);
  expect(await victim.stop('SIGKILL')).toBe('SIGKILL');
  volume.proxy.up();
  expect((await bystander).blocks).toBeGreaterThan(0);
});

test('a writer is held back during an outage, so that memory stays bounded', async () => {
  const volume = await rig.volume();
  const file = await fs.open(volume.local('large'), 'w');
  const block = randomBytes(2 ** 20);
  volume.proxy.down();
  let blocks = 0;
  const writing = (async () => {
    for (; blocks < 64; blocks++) await file.write(block);
    await file.close();
  })();
  await expect.poll(() => blocks).toBeGreaterThan(0);
  await sleep(1500);
  expect(blocks).toBeLessThan(12);
  volume.proxy.up();
  await writing;
  expect(readFileSync(volume.remote('large')).equals(Buffer.alloc(64 * block.length, block))).toBe(true);
});

test('a killed process can end during an outage, and what it wrote still arrives', async () => {
  const volume = await rig.volume();
  const bystander = await fs.open(volume.local('other'), 'w');
  let synced;
  await killWriterInOutage(volume, async () => {
    await bystander.write('unharmed');
    synced = bystander.sync();
  });
  await expect.poll(async () => (await volume.status()).OwedWrites).toBe(2);

  volume.proxy.up();
  await synced;
  await bystander.close();
  expect([volume.get('log'), volume.get('other')]).toEqual(['ready\nwritten\n', 'unharmed']);
});

test('a process that starts another program with writes unanswered waits only as long as the outage', async () => {
  const volume = await rig.volume();
  // Perl's files are closed on exec, and the kernel holds a lock on the process while that waits.
  const script = 'open(F, ">", $ARGV[0]); syswrite(F, "a"); <STDIN>; syswrite(F, "b"); exec("echo", "started")';
  const writer = start('perl', ['-e', script, volume.local('log')]);
  await expect.poll(() => volume.get('log')).toBe('a');
  volume.proxy.down();
  writer.child.stdin.write('\n');
  await sleep(1500);
  expect(writer.output()).toBe('');
  volume.proxy.up();
  await expect.poll(writer.output).toBe('started\n');
  expect(volume.get('log')).toBe('ab');
});

test('fsync reports a write that was confirmed early and then refused', async () => {
  const volume = await rig.volume();
  await sh('mkdir "$1"; mount -t tmpfs -o size=4k tmpfs "$1"; echo > "$1/filler"', volume.remote('full'));
  onTestFinished(() => sh('umount -l "$1"', volume.remote('full')));
  const bystander = await fs.open(volume.local('full/a'), 'w');
  await killWriterInOutage(volume, () => bystander.write('no room'));
  const synced = bystander.sync();
  volume.proxy.up();
  await expect(synced).rejects.toThrow('EIO');
  await bystander.close();
  await expect.poll(volume.status).toMatchObject({ LostWrites: 1 });
});

test('a relay that ends late leaves the next one within reach', async () => {
  const volume = await rig.volume();
  const { relay, sshfs } = processesOf(volume.name);
  await killWriterInOutage(volume);
  // The relay cannot end before sshfs has.
  process.kill(sshfs, 'SIGSTOP');
  await rig.daemon.unmount(volume.name);
  volume.proxy.up();
  await rig.daemon.mount(volume.name);
  process.kill(sshfs, 'SIGCONT');
  await expect.poll(() => existsSync(`/proc/${relay}`)).toBe(false);

  await rig.daemon.mount(volume.name, 'second');
  expect(await volume.status()).not.toHaveProperty('HoldersNeedingRestart');
  await rig.daemon.unmount(volume.name, 'second');
  expect(volume.get('log')).toBe('ready\nwritten\n');
});

test('a changed host key is refused on reconnection and at Mount, until it is trusted', async () => {
  const sshd = await rig.otherSshd();
  const volume = await rig.mount({ ...sshd.options(), StrictHostKeyChecking: 'no' });
  await rig.daemon.create('idle', sshd.options());
  const file = await fs.open(volume.local('a'), 'w');
  const old = await sshd.fingerprint();
  await sshd.changeHostKey();
  const current = await sshd.fingerprint();
  const refusal = (name) => `has changed from ${old} to ${current}; if that is expected, run "tsvol trust ${name}"`;
  const writing = file.write('text').then(() => file.close());
  await problem(volume).toContain(refusal(volume.name));
  await expect(rig.daemon.mount('idle')).rejects.toThrow(refusal('idle'));
  expect(sshd.log()).not.toContain('Accepted');

  expect(await rig.daemon.cli('trust', volume.name)).toContain(current);
  await writing;
  await rig.daemon.cli('trust', 'idle');
  expect(await fs.readFile(`${await rig.daemon.mount('idle')}/a`, 'utf8')).toBe('text');
  await rig.daemon.unmount('idle');
});

test('a key file that is changed along with the server is read again, also after a bad copy', async () => {
  const sshd = await rig.otherSshd();
  const IdentityFile = fileWith(readFileSync(sshd.identityFile));
  const volume = await rig.mount({ ...sshd.options(), IdentityFile });
  await sshd.stop();
  await makeKey(sshd.identityFile);
  await sshd.start();
  await problem(volume).toContain('login failed');
  await fs.truncate(IdentityFile, 100);
  await problem(volume).toContain('is unreadable');
  await fs.copyFile(sshd.identityFile, IdentityFile);
  await connection(volume).toBe('connected');
});

test.each(['relay', 'sshfs'])('when its %s is killed, the next Mount makes a new mount', async (victim) => {
  const volume = await rig.volume();
  await fs.writeFile(volume.local('a'), 'text');
  process.kill(processesOf(volume.name)[victim], 'SIGKILL');
  await problem(volume).toContain('has ended');
  await expect(fs.writeFile(volume.local('b'), '')).rejects.toThrow(/ENOTCONN|ECONNABORTED|EIO/);

  const path = await rig.daemon.mount(volume.name, 'second');
  expect(await sh('cat "$1/a"', path)).toBe('text');
  expect((await volume.status()).HoldersNeedingRestart).toEqual(['holder']);
  await rig.daemon.unmount(volume.name, 'second');
});

test('a mount and its open files outlive the daemon', async () => {
  const volume = await rig.volume();
  const file = await fs.open(volume.local('a'), 'w');
  await rig.daemon.stop('SIGKILL');
  volume.proxy.cut();
  await file.write('text').then(() => file.close());
  await rig.daemon.start();
  await expect.poll(volume.status).toMatchObject({ Connection: 'connected', Reconnects: 1 });
  expect(volume.get('a')).toBe('text');
  await rig.daemon.unmount(volume.name);
  await expect.poll(() => processesOf(volume.name).relay).toBeUndefined();
});
