import { chownSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { once } from 'node:events';
import { run, scratch, start, until } from './commands.js';
import { SERVERS } from './sftp-servers.js';

const USER = 'remote';
const UID = 4321;
const SALT = 'testsalt';

/**
 * Starts a real OpenSSH server with one account that is not root. Its files stand in for /etc/passwd and the like in
 * a mount namespace of its own, so the machine's accounts are untouched. `root` can log in with the same key.
 *
 * `config` lines take precedence over the defaults. With `pam`, keyboard-interactive login works. A `wrapper` such as
 * `['ip', 'netns', 'exec', 'a']` runs the server under another program. `server` names another of `SERVERS`.
 */
export async function startSshd({ address = '127.0.0.1', port, password = 'sesame', ...more } = {}) {
  const { config = [], pam = false, wrapper = [], server = 'OpenSSH' } = more;
  port ??= await freePort();
  const base = scratch();
  const file = (name) => join(base, name);
  const home = file('home');
  const directory = join(home, 'data');
  for (const path of [home, directory]) {
    mkdirSync(path);
    chownSync(path, UID, UID);
  }
  mkdirSync('/run/sshd', { recursive: true });
  await Promise.all([makeKey(file('id')), makeKey(file('host_key')), writeAccounts(base, password)]);
  const { command, ready } = await SERVERS[server]({ address, port, file, home, uid: UID, user: USER, config, pam });

  // In a process namespace of its own, so that its sessions end with it.
  const script = `for name in passwd group shadow pam.d; do mount --bind "$1/$name" "/etc/$name"; done
    shift; exec "$@"`;
  const namespaces = ['unshare', '--mount', '--pid', '--fork', '--kill-child', '--propagation', 'slave'];
  const [program, ...args] = [...wrapper, ...namespaces, 'sh', '-ec', script, 'sh', base, ...command];
  let running;
  const sshd = {
    address,
    port,
    user: USER,
    uid: UID,
    password,
    home,
    /** An empty directory that belongs to the account. */
    directory,
    identityFile: file('id'),
    /** Append a public key to let it in. */
    authorizedKeys: file('id.pub'),
    /** The host key as a line of known_hosts has it, less the host. */
    hostKey: () => readFileSync(file('host_key.pub'), 'utf8').trim(),
    fingerprint: async () => (await run('ssh-keygen', ['-lf', file('host_key.pub')])).split(' ')[1],
    log: () => running.output(),
    /** The options of a volume on `path` that logs in with the key. */
    options: (path = directory) => ({
      sshcmd: `${USER}@${address.includes(':') ? `[${address}]` : address}:${path}`,
      port: String(port),
      IdentityFile: file('id'),
    }),
    async start() {
      running = start(program, args);
      await until(
        () => running.output().includes(ready),
        () => `${server}: ${running.output()}`,
      );
    },
    /** Kills the server and every session. */
    async stop() {
      await running.stop('SIGKILL');
      await running.finished;
    },
    /** Restarts the server with another host key. */
    async changeHostKey() {
      await sshd.stop();
      await makeKey(file('host_key'));
      await sshd.start();
    },
    close: () => sshd.stop(),
  };
  await sshd.start();
  return sshd;
}

/** Writes a key pair, over any that is there. Further arguments are ssh-keygen's. */
export function makeKey(path, ...more) {
  return run('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-C', '', '-f', path, ...more], { input: 'y\n' });
}

async function writeAccounts(base, password) {
  const hash = await run('openssl', ['passwd', '-6', '-salt', SALT, '-stdin'], { input: `${password}\n` });
  const files = {
    passwd: [
      `root:x:0:0::${base}:/bin/sh`,
      'sshd:x:102:65534::/run/sshd:/usr/sbin/nologin',
      `${USER}:x:${UID}:${UID}::${base}/home:/bin/sh`,
    ],
    group: ['root:x:0:', `${USER}:x:${UID}:`, 'nogroup:x:65534:'],
    shadow: ['root:*:19000::::::', `${USER}:${hash}:19000::::::`],
    'pam.d/sshd': [
      'auth required pam_unix.so nodelay',
      'account required pam_permit.so',
      'session required pam_permit.so',
    ],
  };
  mkdirSync(join(base, 'pam.d'));
  for (const [name, lines] of Object.entries(files)) writeFileSync(join(base, name), `${lines.join('\n')}\n`);
}

async function freePort() {
  const server = createServer().listen(0);
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}
