import { ignoring, quote, TsvolError } from '../../common/errors.js';
import { addressOf, type Endpoint } from '../../relay/endpoint.js';
import type { Hop, HostKeys, Login } from '../../relay/messages.js';
import { USE_OPENSSH } from '../../relay/programs.js';
import type { Place } from '../place.js';
import { readSecretFile, readTextFile } from '../shared/text-file.js';
import { knownKeys, parseHostKey } from './known-hosts.js';
import { readKnownHosts, readOpenSshLogin } from './openssh-login.js';
import { ROOT_SSH_DIRECTORY, type SshfsOptions } from './options.js';
import { readPinnedKeys } from './pinned-host-keys.js';
import { parseAsTyped, parseJumps, parseSshcmd } from './sshcmd.js';

const DEFAULT_KEYS = ['id_ed25519', 'id_ecdsa', 'id_rsa'];
/** A timer that is set much further fires at once. */
const LONGEST_CONNECT_SECONDS = 86_400;

/** Gathers what a connection needs from the options, the files that they name and the pinned host keys. */
export async function readLogin(place: Place<SshfsOptions>, { anyHostKey = false } = {}): Promise<Login> {
  const { options } = place;
  const { Ciphers, MACs, KexAlgorithms, HostKeyAlgorithms, password_file, passphrase_file, ssh_config } = options;
  const pinned = anyHostKey ? undefined : await readPinnedKeys(place);
  const jumps = ssh_config === undefined ? parseJumps(options.ProxyJump ?? '') : [];
  const hops = [...jumps, serverOf(options)].map(async (endpoint, index) => ({
    ...endpoint,
    ...(index === jumps.length && options.HostName !== undefined && { hostName: options.HostName }),
    ...(pinned ? await acceptedKeys(endpoint, index === jumps.length, pinned, options) : { accepted: [] }),
  }));
  return {
    volume: place.name,
    hops: await Promise.all(hops),
    keys: await readKeys(options),
    password: password_file === undefined ? options.password : await readSecretFile('password_file', password_file),
    passphrase: passphrase_file === undefined ? undefined : await readSecretFile('passphrase_file', passphrase_file),
    algorithms: { Ciphers, MACs, KexAlgorithms, HostKeyAlgorithms },
    compress: options.Compression ?? false,
    family: ({ any: 0, inet: 4, inet6: 6 } as const)[options.AddressFamily ?? 'any'],
    connectSeconds: Math.min(options.ConnectTimeout || 10, LONGEST_CONNECT_SECONDS),
    aliveSeconds: options.ServerAliveInterval ?? 10,
    aliveCount: options.ServerAliveCountMax ?? 3,
    methods: allowedMethods(options),
    keyAlgorithms: options.PubkeyAcceptedAlgorithms,
    bindAddress: options.BindAddress,
    attempts: options.ConnectionAttempts,
    openssh: ssh_config === undefined ? undefined : await readOpenSshLogin(place, ssh_config, anyHostKey),
  };
}

export function serverOf(options: SshfsOptions): Endpoint {
  const { user, host } = parseSshcmd(options.sshcmd);
  return {
    user,
    host: options.ssh_config === undefined ? host : parseAsTyped(options.sshcmd).host,
    port: options.port ?? 22,
  };
}

function allowedMethods(options: SshfsOptions): string[] {
  const mayPrompt = options.NumberOfPasswordPrompts !== 0;
  const allowed: Record<string, boolean> = {
    publickey: options.PubkeyAuthentication ?? true,
    password: mayPrompt && (options.PasswordAuthentication ?? true),
    'keyboard-interactive': mayPrompt && (options.KbdInteractiveAuthentication ?? true),
  };
  return (options.PreferredAuthentications?.split(',') ?? Object.keys(allowed)).filter(
    (name) => allowed[name] === true,
  );
}

async function acceptedKeys(
  endpoint: Endpoint,
  isServer: boolean,
  pinned: HostKeys,
  options: SshfsOptions,
): Promise<Pick<Hop, 'accepted' | 'acceptedFrom'>> {
  const { hostkey, StrictHostKeyChecking: strict, UserKnownHostsFile, GlobalKnownHostsFile, HostKeyAlias } = options;
  const pin = pinned[addressOf(endpoint)];
  if (pin) return { accepted: [pin] };
  if (isServer && hostkey !== undefined) return { accepted: [parseHostKey(hostkey)], acceptedFrom: 'hostkey' };
  const namesFile = (UserKnownHostsFile ?? GlobalKnownHostsFile) !== undefined;
  // ssh reads the known hosts by itself.
  if (options.ssh_config !== undefined || strict === 'no' || (strict !== 'yes' && !namesFile)) return { accepted: [] };

  const path = UserKnownHostsFile ?? `${ROOT_SSH_DIRECTORY}/known_hosts`;
  const file = await readKnownHosts({ UserKnownHostsFile: path, GlobalKnownHostsFile });
  const named = isServer ? { ...endpoint, host: options.HostName ?? endpoint.host } : endpoint;
  // An alias is looked up with no port.
  const known = isServer && HostKeyAlias !== undefined ? { ...endpoint, host: HostKeyAlias, port: 22 } : named;
  const accepted = knownKeys(file, known);
  if (accepted.length === 0 && strict === 'yes') {
    const forAuthority = file.includes('@cert-authority') ? `; for a host certificate, ${USE_OPENSSH}` : '';
    throw new TsvolError(
      'INVALID',
      `${quote(path)} has no host key for ${known === named ? addressOf(known) : known.host}`,
      {
        hint: `add it there or give hostkey, since StrictHostKeyChecking is on${forAuthority}`,
      },
    );
  }
  return { accepted, acceptedFrom: quote(path) };
}

/** With neither a key nor a password named, root's usual keys are tried, as ssh would. */
async function readKeys({ IdentityFile, password, password_file, ssh_config }: SshfsOptions): Promise<Login['keys']> {
  if (IdentityFile !== undefined) {
    return [{ path: IdentityFile, text: await readTextFile('IdentityFile', IdentityFile), optional: false }];
  }
  if (password !== undefined || password_file !== undefined || ssh_config !== undefined) return [];
  const keys: Login['keys'] = [];
  for (const path of DEFAULT_KEYS.map((name) => `${ROOT_SSH_DIRECTORY}/${name}`)) {
    const text = await readTextFile('IdentityFile', path).catch(ignoring('NOT_FOUND', 'INVALID'));
    if (text !== undefined) keys.push({ path, text, optional: true });
  }
  return keys;
}
