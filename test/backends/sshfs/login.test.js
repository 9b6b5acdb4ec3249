import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { appendFileSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { run, scratch, sh } from '../../support/commands.js';
import { startDaemon } from '../../support/daemon.js';
import { processes } from '../../support/leftovers.js';
import { makeKey } from '../../support/sshd.js';
import { fileWith, useRig } from './rig.js';

const PASSWORD = ` a}b)c,d"e'f\\g $h é `;
const rig = useRig({ sshd: { password: PASSWORD } });
const withoutKey = (sshd = rig.sshd) => ({ sshcmd: sshd.options().sshcmd, port: String(sshd.port) });
const create = (options) => rig.daemon.create(rig.newName(), { ...rig.sshd.options(), ...options });
const created = {};

async function authorizedKey(...flags) {
  const path = join(scratch(), 'key');
  await makeKey(path, ...flags);
  appendFileSync(rig.sshd.authorizedKeys, readFileSync(`${path}.pub`));
  return path;
}

async function expectToWork(options, directory = rig.sshd.directory) {
  const volume = await rig.mount(options);
  await sh('echo "$2" > "$1"', volume.local(volume.name), volume.name);
  expect(readFileSync(join(directory, volume.name), 'utf8')).toBe(`${volume.name}\n`);
  return volume;
}

describe('logging in', () => {
  test('takes any password, and shows it nowhere', async () => {
    const volume = await expectToWork({ ...withoutKey(), password: PASSWORD });
    const shown = [JSON.stringify(await volume.status()), rig.daemon.log(), ...processes()].join();
    expect(shown).not.toContain('a}b)c');
  });

  test('takes a password file, and a server that only asks interactively', async () => {
    const config = ['PasswordAuthentication no', 'PubkeyAuthentication no'];
    const sshd = await rig.otherSshd({ pam: true, password: PASSWORD, config });
    await rig.daemon.create(rig.newName(), { ...withoutKey(sshd), password_file: fileWith(`\uFEFF${PASSWORD}\r\n`) });
    expect(sshd.log()).toContain('Accepted keyboard-interactive');
  });

  test.each([
    ['an encrypted OpenSSH key', ['-N', 'open sesame', '-a', '1']],
    ['an encrypted PEM key of RSA', ['-t', 'rsa', '-b', '2048', '-m', 'PEM', '-N', 'open sesame']],
    ['an encrypted PKCS #8 key of ECDSA', ['-t', 'ecdsa', '-m', 'PKCS8', '-N', 'open sesame']],
  ])('takes %s, saved on Windows', async (_, flags) => {
    const text = readFileSync(await authorizedKey(...flags), 'utf8');
    const IdentityFile = fileWith(`\uFEFF${text.replaceAll('\n', '\r\n')}`);
    expect(await create({ IdentityFile, passphrase_file: fileWith('open sesame\r\n') })).toEqual(created);
  });

  test('takes an Ed25519 key as OpenSSL writes it', async () => {
    const { privateKey, publicKey } = generateKeyPairSync('ed25519');
    const point = Buffer.from(publicKey.export({ format: 'jwk' }).x, 'base64url');
    const blob = Buffer.concat([Buffer.from('\0\0\0\x0bssh-ed25519\0\0\0\x20'), point]);
    appendFileSync(rig.sshd.authorizedKeys, `ssh-ed25519 ${blob.toString('base64')}\n`);
    const IdentityFile = fileWith(privateKey.export({ format: 'pem', type: 'pkcs8' }));
    expect(await create({ IdentityFile })).toEqual(created);
  });

  test("finds keys in the host's /root/.ssh, by name or unasked", async () => {
    const host = scratch();
    mkdirSync(join(host, 'root/.ssh'), { recursive: true });
    for (const name of ['id_rsa', 'backup']) {
      writeFileSync(join(host, 'root/.ssh', name), readFileSync(rig.sshd.identityFile));
    }
    const daemon = await startDaemon({ root: '/volumes', env: { TSVOL_HOST_ROOT: host } });
    onTestFinished(() => daemon.close());
    await daemon.create('named', { ...withoutKey(), IdentityFile: 'backup' });
    await daemon.create('unasked', withoutKey());
    expect(await daemon.names()).toEqual(['named', 'unasked']);
  });

  test('needs only SFTP of the server, in a chroot', async () => {
    // sshd wants every directory above the chroot to be root's alone.
    const directory = '/run/jail/upload';
    await sh('mkdir -p "$1"; chown "$2" "$1"', directory, String(rig.sshd.uid));
    const sshd = await rig.otherSshd({ config: ['ChrootDirectory /run/jail', 'ForceCommand internal-sftp'] });
    const volume = await expectToWork(sshd.options('/upload'), directory);
    await sh('touch -d @1000000000 "$1"; chmod 600 "$1"', volume.local(volume.name));
    expect(statSync(join(directory, volume.name))).toMatchObject({ mtimeMs: 1e12, mode: 0o100600 });
  });

  test('goes through a jump host, also after that has restarted', async () => {
    const jump = await rig.otherSshd();
    appendFileSync(jump.authorizedKeys, readFileSync(rig.sshd.authorizedKeys));
    const volume = await expectToWork({ ...rig.sshd.options(), ProxyJump: `${jump.user}@127.0.0.1:${jump.port}` });
    await jump.stop();
    await jump.start();
    await sh('head -c 5000000 /dev/zero > "$1"', volume.local('large'));
    await expect.poll(volume.status).toMatchObject({ Reconnects: 1 });
    await jump.changeHostKey();
    await expect.poll(async () => (await volume.status()).Problem).toContain(`127.0.0.1:${jump.port} has changed`);
  });
});

describe('a server that wants more', () => {
  const both = (sshd) => ({ ...sshd.options(), password: sshd.password });

  test.each(['password,publickey', 'publickey,password', 'publickey,keyboard-interactive'])(
    'gets %s, and an error names the step that failed',
    async (methods) => {
      const sshd = await rig.otherSshd({ pam: true, config: [`AuthenticationMethods ${methods}`] });
      const rsa = await authorizedKey('-t', 'rsa', '-b', '2048');
      const keyFirst = methods.startsWith('publickey');
      await expect(create({ ...both(sshd), IdentityFile: rsa })).rejects.toThrow(
        keyFirst ? ': the key was refused' : ': the password was accepted, but the key was refused',
      );
      appendFileSync(sshd.authorizedKeys, readFileSync(`${rsa}.pub`));
      for (const IdentityFile of [sshd.identityFile, rsa]) {
        expect(await create({ ...both(sshd), IdentityFile })).toEqual(created);
        await expect(create({ ...both(sshd), IdentityFile, password: 'wrong' })).rejects.toThrow(
          keyFirst ? ': the key was accepted, but the password was refused' : ': the password was refused',
        );
      }
      await expect(create(sshd.options())).rejects.toThrow(/(also wants|takes only) .* the options give nothing/);
    },
  );

  test.each([
    'diffie-hellman-group-exchange-sha256',
    'diffie-hellman-group-exchange-sha256,diffie-hellman-group16-sha512',
    'diffie-hellman-group18-sha512',
  ])('gets the key exchange %s', async (kex) => {
    const sshd = await rig.otherSshd({ config: [`KexAlgorithms ${kex}`, 'Ciphers aes256-ctr'] });
    await expectToWork(sshd.options(), sshd.directory);
  });
});

describe('the first host key', () => {
  test('can be any that the server has, named by its fingerprint or in full', async () => {
    const second = join(scratch(), 'key');
    await makeKey(second, '-t', 'ecdsa');
    const sshd = await rig.otherSshd({ config: [`HostKey ${second}`] });
    await expectToWork(
      { ...sshd.options(), hostkey: await run('ssh-keygen', ['-lf', `${second}.pub`]) },
      sshd.directory,
    );
    expect(await create({ ...sshd.options(), hostkey: sshd.hostKey() })).toEqual(created);
    await expect(create({ hostkey: await sshd.fingerprint() })).rejects.toThrow(
      `is not ${await sshd.fingerprint()}, as hostkey says, but ${await rig.sshd.fingerprint()}`,
    );
  });

  test('can come from a known_hosts file', async () => {
    const line = (key) => fileWith(`# servers\r\n[127.0.0.1]:${rig.sshd.port} ${key}\r\n`);
    const hashed = fileWith(`[127.0.0.1]:${rig.sshd.port} ${rig.sshd.hostKey()}\n`);
    await run('ssh-keygen', ['-H', '-f', hashed]);
    const strictly = (UserKnownHostsFile) => create({ UserKnownHostsFile, StrictHostKeyChecking: 'yes' });
    expect(await strictly(hashed)).toEqual(created);
    await expect(strictly(line(readFileSync(`${await authorizedKey()}.pub`)))).rejects.toThrow('the host key of');
    await expect(strictly('/dev/null')).rejects.toThrow('has no host key for');
    const revoked = line(`${rig.sshd.hostKey()}\r\n@revoked * ${rig.sshd.hostKey()}`);
    await expect(create({ UserKnownHostsFile: revoked })).rejects.toThrow('is revoked');
  });
});

describe('Create', () => {
  async function listener(onConnection) {
    const server = createServer((socket) => onConnection(socket.on('error', () => {}).resume())).listen(0, '127.0.0.1');
    await once(server, 'listening');
    onTestFinished(() => server.close());
    return String(server.address().port);
  }

  test.each([
    ['unknown host "nowhere.invalid"', () => ({ sshcmd: 'me@nowhere.invalid:' })],
    ['refused the connection', () => ({ port: '1' })],
    ['timed out', async () => ({ port: await listener(() => {}), ConnectTimeout: '0.3' })],
    ['the connection to 127.0.0.1', async () => ({ port: await listener((socket) => socket.end('HTTP/1.1 400\r\n')) })],
    ['login failed for "other"', () => ({ sshcmd: 'other@127.0.0.1:', password: 'wrong' })],
    ['IdentityFile "/missing" does not exist', () => ({ IdentityFile: '/missing' })],
    ['unreadable: it is a public key', () => ({ IdentityFile: rig.sshd.authorizedKeys })],
    ['unreadable: it is encrypted', async () => ({ IdentityFile: await authorizedKey('-N', 'secret', '-a', '1') })],
    [
      'unreadable: the passphrase is wrong',
      async () => ({ IdentityFile: await authorizedKey('-N', 'secret', '-a', '1'), passphrase_file: fileWith('no') }),
    ],
    ['is not permitted', () => rig.sshd.options(join(scratch(), 'new'))],
    ['is not a directory', () => rig.sshd.options(fileWith(''))],
    ['leaves nothing that tsvol supports', () => ({ Ciphers: 'rot13' })],
    ['option ProxyCommand is refused', () => ({ proxycommand: 'true' })],
  ])('says: %s', async (message, options) => {
    const before = await rig.daemon.names();
    await expect(create(await options())).rejects.toThrow(message);
    expect(await rig.daemon.names()).toEqual(before);
  });
});
