import { createHmac } from 'node:crypto';
import { TsvolError } from '../../common/errors.js';
import type { Endpoint } from '../../relay/endpoint.js';
import { describeKey } from '../../relay/host-key.js';
import type { HostKey } from '../../relay/messages.js';
import { matchesPattern } from '../../relay/ssh-pattern.js';

const PUBLIC_KEY = /(?:^|\s)(?:ssh|ecdsa)-[\w@.-]+\s+(AAAA[A-Za-z0-9+/]{40,}=*)(?:\s|$)/;
const FINGERPRINT = /(?:^|\s)(?:SHA256:)?([A-Za-z0-9+/]{43})=?(?:\s|$)/i;

/** Reads a fingerprint, or a line of a `.pub` file, of known_hosts or of ssh-keyscan. */
export function parseHostKey(text: string): HostKey {
  const key = keyIn(text);
  if (key) return key;
  const digest = FINGERPRINT.exec(text)?.[1];
  if (digest !== undefined) return { fingerprint: `SHA256:${digest}` };
  throw new TsvolError('INVALID', 'it is neither a SHA256 fingerprint nor a public key', {
    hint: 'on the server, "ssh-keygen -lf /etc/ssh/ssh_host_ed25519_key.pub" prints one',
  });
}

/** The keys that a known_hosts file has for a server. Certificate authorities are passed over. */
export function knownKeys(file: string, { host, port }: Endpoint): HostKey[] {
  const name = port === 22 ? host : `[${host}]:${port}`;
  const lines = file.split('\n').map((line) => line.trim());
  const revoked = lines.filter((line) => line.startsWith('@revoked')).map((line) => keyIn(line)?.fingerprint);
  const listed = lines
    .filter((line) => !/^[#@]/.test(line) && namesHost(line.split(/\s/, 1).join(), name))
    .flatMap((line) => keyIn(line) ?? []);
  const valid = listed.filter((key) => !revoked.includes(key.fingerprint));
  if (valid.length > 0 || listed.length === 0) return valid;
  // With no key at all, the host would count as new, and the revoked key would be accepted.
  throw new TsvolError('INVALID', `every key that the known_hosts file has for ${name} is revoked`, {
    hint: "add the server's new key there, or give hostkey",
  });
}

function keyIn(line: string): HostKey | undefined {
  const encoded = PUBLIC_KEY.exec(line)?.[1];
  return encoded === undefined ? undefined : describeKey(Buffer.from(encoded, 'base64'));
}

function namesHost(field: string, name: string): boolean {
  if (field.startsWith('|1|')) {
    const [salt = '', hash] = field.slice(3).split('|');
    return createHmac('sha1', Buffer.from(salt, 'base64')).update(name).digest('base64') === hash;
  }
  const matching = field.split(',').filter((pattern) => matchesPattern(name, pattern.replace(/^!/, '')));
  return matching.length > 0 && !matching.some((pattern) => pattern.startsWith('!'));
}
