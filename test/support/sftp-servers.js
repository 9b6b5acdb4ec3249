import { chmodSync, copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { run } from './commands.js';

const ASYNCSSH = `
import asyncio, sys, asyncssh
async def main(address, port, host_key, authorized):
    await asyncssh.listen(address, int(port), server_host_keys=[host_key], authorized_client_keys=authorized,
                          sftp_factory=True, reuse_address=True)
    print('listening', flush=True)
    await asyncio.Future()
asyncio.run(main(*sys.argv[1:]))`;

function openSsh({ address, port, file, config, pam }) {
  const settings = [
    `ListenAddress ${address.includes(':') ? `[${address}]` : address}:${port}`,
    `HostKey ${file('host_key')}`,
    `AuthorizedKeysFile ${file('id.pub')}`,
    `UsePAM ${pam ? 'yes' : 'no'}`,
    'PidFile none',
    'StrictModes no',
    'MaxStartups 200',
    ...(config.some((line) => line.startsWith('Subsystem')) ? [] : ['Subsystem sftp internal-sftp']),
  ];
  writeFileSync(file('config'), [...config, ...settings, ''].join('\n'));
  return { command: ['/usr/sbin/sshd', '-D', '-e', '-f', file('config')], ready: 'Server listening' };
}

/** For a server that has no accounts of its own. A shell stays as the first process, since setpriv would shed its kill signal. */
function asAccount({ file, home, uid }, ...command) {
  chmodSync(file('host_key'), 0o644);
  const account = ['setpriv', `--reuid=${uid}`, `--regid=${uid}`, '--clear-groups', 'env', '-C', home, `HOME=${home}`];
  return ['sh', '-c', '"$@"; exit', 'sh', ...account, ...command];
}

/** Debian's SFTP servers. Each writes its settings, and returns its command and what it prints once it listens. */
export const SERVERS = {
  OpenSSH: openSsh,

  async Dropbear({ address, port, file, home }) {
    await run('dropbearconvert', ['openssh', 'dropbear', file('host_key'), file('dropbear_key')]);
    mkdirSync(join(home, '.ssh'));
    copyFileSync(file('id.pub'), join(home, '.ssh/authorized_keys'));
    const command = ['dropbear', '-F', '-E', '-P', file('pid'), '-r', file('dropbear_key'), '-p', `${address}:${port}`];
    return { command, ready: 'Not backgrounding' };
  },

  async ProFTPD({ address, port, file }) {
    writeFileSync(file('authorized'), `${await run('ssh-keygen', ['-e', '-f', file('id.pub')])}\n`);
    const settings = `LoadModule mod_sftp.c
      DefaultAddress ${address}
      SocketBindTight on
      Port ${port}
      User sshd
      Group nogroup
      UseIPv6 off
      UseReverseDNS off
      WtmpLog off
      PidFile ${file('pid')}
      ScoreboardFile ${file('scoreboard')}
      DelayTable none
      AuthOrder mod_auth_unix.c
      AllowOverwrite on
      AllowStoreRestart on
      SFTPEngine on
      SFTPHostKey ${file('host_key')}
      SFTPAuthorizedUserKeys file:${file('authorized')}\n`;
    writeFileSync(file('config'), settings);
    return { command: ['sh', '-c', 'proftpd -n -c "$0"; exit', file('config')], ready: 'STARTUP' };
  },

  gesftpserver: (site) => openSsh({ ...site, config: ['Subsystem sftp /usr/libexec/gesftpserver', ...site.config] }),

  asyncssh(site) {
    const words = [site.address, String(site.port), site.file('host_key'), site.file('id.pub')];
    return {
      command: asAccount(site, '/usr/bin/python3', '-W', 'ignore', '-c', ASYNCSSH, ...words),
      ready: 'listening',
    };
  },

  rclone(site) {
    const { address, port, file } = site;
    const flags = [`--addr=${address}:${port}`, `--key=${file('host_key')}`, `--authorized-keys=${file('id.pub')}`];
    // The tests change the server's files directly, which its cache of directories would hide.
    return {
      command: asAccount(site, 'rclone', 'serve', 'sftp', '/', '--dir-cache-time=0', ...flags),
      ready: 'listening',
    };
  },
};
