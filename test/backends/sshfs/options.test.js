// Options as people write them, and that each has its effect.
import { chownSync, readFileSync, statSync } from 'node:fs';
import * as fs from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { attempt, run, sh } from '../../support/commands.js';
import { startDaemon } from '../../support/daemon.js';
import { fakeTools } from '../../support/volumes.js';
import { fileWith, useRig } from './rig.js';

const rig = useRig();
const create = (options) => rig.daemon.create(rig.newName(), { ...rig.sshd.options(), ...options });

async function recordOf(options) {
  const name = rig.newName();
  await rig.daemon.create(name, { ...rig.sshd.options(), ...options });
  return JSON.parse(readFileSync(join(rig.daemon.root, 'volumes', name, 'volume.json'), 'utf8'));
}

test('User is who logs in', async () => {
  const volume = await rig.mount({
    ...rig.sshd.options(),
    sshcmd: `127.0.0.1:${rig.sshd.directory}`,
    User: rig.sshd.user,
  });
  await fs.writeFile(volume.local('mine'), '');
  expect(statSync(join(rig.sshd.directory, 'mine')).uid).toBe(rig.sshd.uid);
  await expect(create({ User: 'other' })).rejects.toThrow('name different users');
});

test.each([
  [{ uid: '999,gid=998' }, { uid: 999, gid: 998 }],
  [{ 'auto_cache,reconnect': '' }, { auto_cache: true }],
  [{ 'allow_other,uid': '5,ro' }, { uid: 5, ro: true }],
  [{ o: 'noauto,x-systemd.automount,_netdev,user,idmap=user,x-gvfs-show' }, { idmap: 'user' }],
  [{ Ciphers: 'aes128-ctr,aes256-ctr,Compression=yes' }, { Ciphers: 'aes128-ctr,aes256-ctr', Compression: true }],
  [{ password: 'a,ro' }, { password: 'a,ro' }],
  [{ fsname: 'nas', 'x-systemd.idle-timeout': '60' }, {}],
  [{ reconnect: 'false' }, { outage_timeout: 0 }],
])('%j means %j', async (typed, meant) => {
  const plain = await recordOf({});
  const { format, options } = await recordOf(typed);
  expect({ format, options }).toEqual({ format: 1, options: { ...plain.options, ...meant } });
});

test.each([{ delay_connect: '' }, { sync: '' }, { HostKeyAlias: 'nas' }, { PasswordAuthentication: 'no' }])(
  'a volume with %j is closed to readers of format 1',
  async (options) => expect((await recordOf(options)).format).toBe(2),
);

test.each([
  [{ uid: '999,gdi=999' }, 'gdi'],
  [{ 'x-mount.subdir': 'a' }, 'x-mount.subdir is refused'],
  [{ PubkeyAuthentication: 'no' }, 'the options give nothing for that'],
  [{ PreferredAuthentications: 'password' }, 'the options give nothing for that'],
  [{ PubkeyAcceptedKeyTypes: 'rsa-sha2-512' }, 'the options give nothing for that'],
  [{ BindAddress: '192.0.2.1' }, 'check BindAddress'],
  [{ suid: '' }, 'refused'],
])('%j is not dropped', async (options, message) => {
  await expect(create(options)).rejects.toThrow(message);
});

test('sync makes each write wait for the server', async () => {
  const volume = await rig.volume({ sync: '' }, { delayMs: 30 });
  expect(await run('findmnt', ['-no', 'OPTIONS', volume.path])).toMatch(/\bsync\b/);
  const file = await fs.open(volume.local('a'), 'w');
  onTestFinished(() => file.close());
  await file.write('text');
  expect(volume.get('a')).toBe('text');
});

test('allow_root keeps other users out', async () => {
  const asUser = async (options) => {
    const { path } = await rig.volume(options);
    return (await attempt('env', ['-C', path, 'setpriv', '--reuid=1234', 'ls'])).code;
  };
  expect([await asUser({}), await asUser({ allow_root: '' })]).toEqual([0, 2]);
});

test('BindAddress, HostName and HostKeyAlias do as in ssh', async () => {
  const strict = { StrictHostKeyChecking: 'yes', UserKnownHostsFile: fileWith(`nas ${rig.sshd.hostKey()}\n`) };
  await expect(create(strict)).rejects.toThrow('has no host key');
  const sshcmd = `${rig.sshd.user}@name.invalid:data`;
  await create({ ...strict, sshcmd, HostName: '127.0.0.1', HostKeyAlias: 'nas', BindAddress: '127.0.0.7' });
  await expect.poll(rig.sshd.log).toContain('from 127.0.0.7');
});

describe('uidfile and gidfile', () => {
  const mapped = (text) => ({ idmap: 'file', uidfile: fileWith(text), gidfile: fileWith(text) });

  test.each([
    ['a byte-order mark and CRLF', '\uFEFFdaemon:4321\r\n'],
    ['UTF-16 and no final newline', Buffer.from('\uFEFF# ours\r\ndaemon : 4321', 'utf16le')],
    ["lines of the server's passwd", 'stranger:x:7:7::/:/bin/sh\ndaemon:x:4321:4321::/:/bin/sh\n'],
  ])('may have %s', async (_, text) => {
    const volume = await rig.volume(mapped(text));
    expect(await sh('stat -c %U:%G "$1"', volume.path)).toBe('daemon:daemon');
  });

  test.each([
    ['does not exist', () => ({ idmap: 'file', uidfile: '/missing' })],
    ['cannot be understood at line 2', () => mapped('root:4321\nroot=1\n')],
    ['names a user that this host does not have, at line 1', () => mapped('stranger:4321\n')],
    ['maps nothing', () => mapped('# empty\n')],
    ['add idmap=file', () => ({ uidfile: fileWith('root:4321\n') })],
    ['has uid 4321, which uidfile does not map', () => mapped('root:1\n')],
  ])('Create says: %s', async (message, options) => {
    await expect(create(options())).rejects.toThrow(message);
  });

  test('Mount names an owner that has left the map', async () => {
    const volume = await rig.volume(mapped('root:4321\n'));
    await rig.daemon.unmount(volume.name);
    chownSync(volume.remote(), 77, 4321);
    await expect(rig.daemon.mount(volume.name)).rejects.toThrow('has uid 77, which uidfile does not map');
  });
});

test.each(['UserKnownHostsFile', 'GlobalKnownHostsFile', 'passphrase_file', 'password_file', 'IdentityFile'])(
  'Create checks the file of %s',
  (option) => expect(create({ [option]: '/run' })).rejects.toThrow(`${option} "/run" is not a regular file`),
);

test('an sshfs that is too old is named at Create', async () => {
  const PATH = fakeTools({ sshfs: '/usr/bin/sshfs "$@" | sed s/passive/slave/' });
  const daemon = await startDaemon({ env: { PATH } });
  onTestFinished(() => daemon.close());
  await expect(daemon.create('v', rig.sshd.options())).rejects.toThrow('install sshfs 3.7.1 or later');
});
