// ssh_config: OpenSSH's client carries the connection.
import { appendFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import * as fs from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { run, scratch, start, until } from '../../support/commands.js';
import { startDaemon } from '../../support/daemon.js';
import { processes } from '../../support/leftovers.js';
import { makeKey } from '../../support/sshd.js';
import { fileWith, useRig } from './rig.js';

const PASSWORD = ` a"b'c $d é`;
const rig = useRig({ sshd: { password: PASSWORD } });
const create = (options) => rig.daemon.create(rig.newName(), options);
const problem = (volume) => expect.poll(async () => (await volume.status()).Problem);

const configFor = (sshd, ...lines) =>
  [
    'Host Store',
    ...lines,
    'HostName 127.0.0.1',
    `Port ${sshd.port}`,
    `User ${sshd.user}`,
    'UserKnownHostsFile /dev/null',
  ]
    .concat('IdentitiesOnly yes', 'IdentityFile none', '')
    .join('\n');
const aliased = (sshd, ...lines) => ({ sshcmd: 'Store:data', ssh_config: fileWith(configFor(sshd, ...lines)) });
const withKey = (sshd, ...lines) => aliased(sshd, `IdentityFile ${sshd.identityFile}`, ...lines);

async function expectToWork(sshd, options) {
  const volume = await rig.mount(options);
  await fs.writeFile(volume.local(volume.name), 'text');
  expect(readFileSync(join(sshd.directory, volume.name), 'utf8')).toBe('text');
  return volume;
}

test('an alias works from a file saved on Windows, whatever it says for interactive use', async () => {
  const forShells = ['RequestTTY force', 'RemoteCommand tmux', 'ControlMaster auto', 'LocalForward 1 localhost:1'];
  const text = configFor(rig.sshd, `IdentityFile ${rig.sshd.identityFile}`, ...forShells).replaceAll('\n', '\r\n');
  await expectToWork(rig.sshd, { sshcmd: 'Store:data', ssh_config: fileWith(Buffer.from(`\uFEFF${text}`, 'utf16le')) });
});

test('a server with only post-quantum key exchange needs it, and the error says so', async () => {
  const sshd = await rig.otherSshd({ config: ['KexAlgorithms sntrup761x25519-sha512@openssh.com'] });
  await expect(create(sshd.options())).rejects.toThrow(/key exchange.*ssh_config=FILE/);
  await expectToWork(sshd, withKey(sshd));
});

test("certificates work, the user's and the host's", async () => {
  const [authority, key, hostKey] = ['authority', 'key', 'host'].map((name) => join(scratch(), name));
  await Promise.all([authority, key, hostKey].map((path) => makeKey(path)));
  await run('ssh-keygen', ['-s', authority, '-I', 'user', '-n', rig.sshd.user, key]);
  await run('ssh-keygen', ['-s', authority, '-I', 'host', '-h', '-n', '127.0.0.1', hostKey]);
  const config = [`TrustedUserCAKeys ${authority}.pub`, `HostKey ${hostKey}`, `HostCertificate ${hostKey}-cert.pub`];
  const sshd = await rig.otherSshd({ config });
  await expect(create({ ...sshd.options(), IdentityFile: key })).rejects.toThrow(/certificate.*ssh_config=FILE/);
  const known = fileWith(`@cert-authority * ${readFileSync(`${authority}.pub`)}`);
  const strict = ['StrictHostKeyChecking yes', `UserKnownHostsFile ${known}`];
  await expectToWork(sshd, aliased(sshd, `IdentityFile ${key}`, ...strict));
  await expectToWork(sshd, { ...aliased(sshd), IdentityFile: key });
  await expect(create(withKey(rig.sshd, ...strict))).rejects.toThrow('Host key verification failed');
});

test('an agent works', async () => {
  const socket = join(scratch(), 'agent');
  const agent = start('ssh-agent', ['-D', '-a', socket]);
  onTestFinished(() => agent.stop());
  await until(() => existsSync(socket));
  await run('ssh-add', [rig.sshd.identityFile], { env: { SSH_AUTH_SOCK: socket } });
  await expectToWork(rig.sshd, aliased(rig.sshd, `IdentityAgent ${socket}`, 'IdentitiesOnly no'));
});

test('a password and a passphrase work, and stay in no file or command line', async () => {
  const key = join(scratch(), 'key');
  await makeKey(key, '-N', 'open sesame', '-a', '1');
  const sshd = await rig.otherSshd({ password: PASSWORD, config: ['AuthenticationMethods password,publickey'] });
  appendFileSync(sshd.authorizedKeys, readFileSync(`${key}.pub`));
  const options = {
    ...aliased(sshd),
    IdentityFile: key,
    passphrase_file: fileWith('open sesame\n'),
    password: PASSWORD,
  };
  await expectToWork(sshd, options);
  expect([rig.daemon.log(), ...processes()].join()).not.toContain('a"b');
  expect(await run('find', ['/run/tsvol', '-maxdepth', '2', '-name', '*.login-*'])).toBe('');
  await expect(create({ ...options, password: 'wrong' })).rejects.toThrow(': the password was refused');
  await expect(create({ ...options, IdentityFile: rig.sshd.identityFile })).rejects.toThrow(
    'the password was accepted, but the key was refused',
  );
  await expect(create({ ...options, passphrase_file: fileWith('wrong') })).rejects.toThrow('passphrase is wrong');
});

test('a jump host works, and no ssh is left after Unmount', async () => {
  const jump = await rig.otherSshd();
  const { ssh_config, sshcmd } = withKey(rig.sshd, 'ProxyJump gate');
  appendFileSync(ssh_config, configFor(jump, `IdentityFile ${jump.identityFile}`).replace('Store', 'gate'));
  const volume = await expectToWork(rig.sshd, { ssh_config, sshcmd });
  await jump.stop();
  await jump.start();
  await fs.writeFile(volume.local('again'), 'text');
  await rig.daemon.unmount(volume.name);
  await expect.poll(() => processes().filter((line) => /^\S*ssh /.test(line))).toEqual([]);
});

test('the host key is pinned, whatever the file says, until another is trusted', async () => {
  const sshd = await rig.otherSshd();
  const options = withKey(sshd, 'StrictHostKeyChecking no');
  await expect(create({ ...options, hostkey: await rig.sshd.fingerprint() })).rejects.toThrow('as hostkey says');
  const volume = await expectToWork(sshd, { ...options, hostkey: await sshd.fingerprint() });
  await sshd.changeHostKey();
  await problem(volume).toContain(`to ${await sshd.fingerprint()}`);
  const writing = fs.writeFile(volume.local('later'), 'text');
  expect(await rig.daemon.cli('trust', volume.name)).toContain(await sshd.fingerprint());
  await writing;
});

test('an open file outlasts a cut and a silent link, and calls fail after outage_timeout', async () => {
  const config = {
    ssh_config: fileWith('UserKnownHostsFile /dev/null\n'),
    ServerAliveInterval: '1',
    ServerAliveCountMax: '1',
  };
  const volume = await rig.volume(config);
  const file = await fs.open(volume.local('log'), 'a');
  for (const fault of ['cut', 'stall']) {
    volume.proxy[fault]();
    await file.write(`${fault} `).then(() => file.sync());
  }
  await file.close();
  expect(volume.get('log')).toBe('cut stall ');

  const impatient = await rig.volume({ ...config, outage_timeout: '1' });
  impatient.proxy.down();
  await expect(fs.writeFile(impatient.local('a'), '')).rejects.toThrow('EIO');
});

test.each([
  ['ssh_config "/missing" does not exist', () => ({ sshcmd: 'Store:', ssh_config: '/missing' })],
  [/\/file: line 2: Bad configuration option: nonsense/, () => aliased(rig.sshd, 'Nonsense yes')],
  ['Connection refused', () => withKey(rig.sshd, 'Port 1')],
  ['login failed for "other"', () => withKey(rig.sshd, 'User other')],
  ['a shell would act on', () => ({ ...withKey(rig.sshd), User: '$(id)' })],
  ['give ssh_config=FILE', () => ({ ...rig.sshd.options(), IdentityAgent: '/run/agent' })],
])('Create says: %s', async (message, options) => {
  await expect(create(options())).rejects.toThrow(message);
});

test("an alias of root's configuration is recognised in the error", async () => {
  const host = scratch();
  mkdirSync(join(host, 'root/.ssh/conf.d'), { recursive: true });
  writeFileSync(join(host, 'root/.ssh/config'), 'Include conf.d/*\n');
  writeFileSync(join(host, 'root/.ssh/conf.d/nas'), 'Host other nas.invalid\n  HostName 127.0.0.1\n');
  const daemon = await startDaemon({ root: '/volumes', env: { TSVOL_HOST_ROOT: host } });
  onTestFinished(() => daemon.close());
  const to = (name) => daemon.create('v', { sshcmd: `${name}:`, password: 'any' });
  await expect(to('nas.invalid')).rejects.toThrow('only with ssh_config=/root/.ssh/config');
  await expect(to('typo.invalid')).rejects.toThrow(/unknown host(?!.*ssh_config)/);
});
