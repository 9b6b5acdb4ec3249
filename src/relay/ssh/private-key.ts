import { createPrivateKey, type KeyObject } from 'node:crypto';
import type { ParsedKey } from 'ssh2';
import { quote } from '../../common/errors.js';
import { UnreadableKey } from '../failures.js';
import { ARMOUR, armoured, tidyKey } from '../key-text.js';
import type { Login } from '../messages.js';
import { USE_OPENSSH } from '../programs.js';
import { encode, type Field, HEADER_BYTES } from '../sftp/packets.js';
import { parseKey } from './ssh2.js';

/** Decrypting a key is slow by design, so it is done once and not at each reconnection. */
const loaded = new WeakMap<Login['keys'], ParsedKey[]>();

export function privateKeys(login: Login): ParsedKey[] {
  const keys =
    loaded.get(login.keys) ??
    login.keys.flatMap(({ path, text, optional }) => {
      const key = parse(tidyKey(text), login.passphrase);
      if (key || optional) return key ?? [];
      const [fault, hint] = diagnose(text, login.passphrase);
      throw new UnreadableKey('INVALID', `the key in IdentityFile ${quote(path)} is unreadable: ${fault}`, { hint });
    });
  loaded.set(login.keys, keys);
  return keys;
}

function parse(text: string, passphrase: string | undefined): ParsedKey | undefined {
  try {
    // ssh2 does not read PKCS #8.
    const isPkcs8 = /^-----BEGIN (ENCRYPTED )?PRIVATE KEY/.test(text);
    const key = parseKey(
      isPkcs8 ? convert(createPrivateKey({ key: text, passphrase: passphrase ?? '' })) : text,
      passphrase,
    );
    return !(key instanceof Error) && key.isPrivateKey() ? key : undefined;
  } catch {
    return undefined;
  }
}

function convert(key: KeyObject): string {
  if (key.asymmetricKeyType !== 'ed25519') {
    return key.export({ format: 'pem', type: key.asymmetricKeyType === 'rsa' ? 'pkcs1' : 'sec1' }).toString();
  }
  const { x = '', d = '' } = key.export({ format: 'jwk' });
  const [point = '', seed = ''] = [x, d].map((part) => Buffer.from(part, 'base64url').toString('latin1'));
  const wire = (...fields: Field[]): string => encode(0, 0, fields).toString('latin1', HEADER_BYTES);
  const secret = `${wire(0, 0, 'ssh-ed25519', point, seed + point, '')}\x01\x02\x03\x04\x05`;
  const file = `openssh-key-v1\0${wire('none', 'none', '', 1, wire('ssh-ed25519', point), secret)}`;
  return armoured('OPENSSH PRIVATE KEY', [Buffer.from(file, 'latin1').toString('base64')]);
}

function diagnose(text: string, passphrase: string | undefined): [fault: string, hint: string] {
  if (/^\s*\S+-cert-v01@/.test(text)) return ['it is a certificate', `name its private key, and ${USE_OPENSSH}`];
  if (/^\s*(ssh|ecdsa)-|BEGIN [A-Z0-9 ]*PUBLIC KEY/.test(text)) {
    return ['it is a public key', 'name the private one, which has no .pub'];
  }
  if (text.includes('PuTTY-User-Key-File')) return ["it is in PuTTY's format", 'export it as an OpenSSH key'];
  const content = Buffer.from(ARMOUR.exec(text)?.[2] ?? '', 'base64');
  if (/sk-(ssh|ecdsa)-/.test(content.toString('latin1'))) return ['it belongs to a security key', USE_OPENSSH];
  if (!text.includes('ENCRYPTED') && !content.includes('bcrypt')) {
    return ['it is not a whole Ed25519, ECDSA or RSA key', "give a private key in OpenSSH's or PEM format"];
  }
  if (passphrase === undefined) return ['it is encrypted', 'give its passphrase in passphrase_file'];
  return ['the passphrase is wrong', 'check passphrase_file'];
}
