import { ignoring, quote, TsvolError } from '../../common/errors.js';
import { addressOf, type Endpoint } from '../../relay/endpoint.js';
import type { Hop, HostKeys, Login } from '../../relay/messages.js';
import type { Place } from '../backend.js';
import { knownKeys, parseHostKey } from './known-hosts.js';
import { ROOT_SSH_DIRECTORY, type SshfsOptions } from './options.js';
import { readPinnedKeys } from './pinned-host-keys.js';
import { parseJumps, parseSshcmd } from './sshcmd.js';
import { readSecretFile, readTextFile } from './text-file.js';

const DEFAULT_KEYS = ['id_ed25519', 'id_ecdsa', 'id_rsa'];
/** A timer that is set much further fires at once. */
const LONGEST_CONNECT_SECONDS = 86_400;

/** Gathers what a connection needs from the options, the files that they name and the pinned host keys. */
export async function readLogin(place: Place<SshfsOptions>, { anyHostKey = false } = {}): Promise<Login> {
  const { options } = place;
  const { Ciphers, MACs, KexAlgorithms, HostKeyAlgorithms, password_file, passphrase_file } = options;
  const pinned = anyHostKey ? undefined : await readPinnedKeys(place);
  const endpoints = [...parseJumps(options.ProxyJump ?? ''), serverOf(options)];
  const hops = endpoints.map(async (endpoint, index) => ({
    ...endpoint,
    ...(pinned ? await acceptedKeys(endpoint, index === endpoints.length - 1, pinned, options) : { accepted: [] }),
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
  };
}

export function serverOf(options: SshfsOptions): Endpoint {
  const { user, host } = parseSshcmd(options.sshcmd);
  return { user, host, port: options.port };
}

async function acceptedKeys(
  endpoint: Endpoint,
  isServer: boolean,
  pinned: HostKeys,
  { hostkey, StrictHostKeyChecking: strict, UserKnownHostsFile }: SshfsOptions,
): Promise<Pick<Hop, 'accepted' | 'acceptedFrom'>> {
  const pin = pinned[addressOf(endpoint)];
  if (pin) return { accepted: [pin] };
  if (isServer && hostkey !== undefined) return { accepted: [parseHostKey(hostkey)], acceptedFrom: 'hostkey' };
  if (strict === 'no' || (strict !== 'yes' && UserKnownHostsFile === undefined)) return { accepted: [] };

  const path = UserKnownHostsFile ?? `${ROOT_SSH_DIRECTORY}/known_hosts`;
  const file = path === '/dev/null' ? '' : await readTextFile('UserKnownHostsFile', path).catch(ignoring('NOT_FOUND'));
  const accepted = knownKeys(file ?? '', endpoint);
  if (accepted.length === 0 && strict === 'yes') {
    throw new TsvolError('INVALID', `${quote(path)} has no host key for ${addressOf(endpoint)}`, {
      hint: 'add it there or give hostkey, since StrictHostKeyChecking is on',
    });
  }
  return { accepted, acceptedFrom: quote(path) };
}

/** With neither a key nor a password named, root's usual keys are tried, as ssh would. */
async function readKeys({ IdentityFile, password, password_file }: SshfsOptions): Promise<Login['keys']> {
  if (IdentityFile !== undefined) {
    return [{ path: IdentityFile, text: await readTextFile('IdentityFile', IdentityFile), optional: false }];
  }
  if (password !== undefined || password_file !== undefined) return [];
  const keys: Login['keys'] = [];
  for (const path of DEFAULT_KEYS.map((name) => `${ROOT_SSH_DIRECTORY}/${name}`)) {
    const text = await readTextFile('IdentityFile', path).catch(ignoring('NOT_FOUND', 'INVALID'));
    if (text !== undefined) keys.push({ path, text, optional: true });
  }
  return keys;
}
