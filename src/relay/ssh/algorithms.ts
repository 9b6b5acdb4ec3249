import type { Algorithms } from 'ssh2';
import { quote, TsvolError } from '../../common/errors.js';
import type { Hop, Login } from '../messages.js';
import { USE_OPENSSH } from '../programs.js';
import { matchesPattern } from '../ssh-pattern.js';
import { ALGORITHMS } from './ssh2.js';

const LISTS = { Ciphers: 'CIPHER', MACs: 'MAC', KexAlgorithms: 'KEX', HostKeyAlgorithms: 'SERVER_HOST_KEY' } as const;

/** What to offer a host. Kinds of host key that we have for it come first, and `passedOver` kinds last. */
export function offer(login: Login, hop: Hop, passedOver: string[]): Algorithms {
  const rank = (algorithm: string): number => {
    const type = algorithm.replace(/^rsa-sha2-\d+$/, 'ssh-rsa');
    if (passedOver.includes(type)) return 2;
    return hop.accepted.some((key) => key.type === type) ? 0 : 1;
  };
  return {
    cipher: choose(login, 'Ciphers'),
    hmac: choose(login, 'MACs'),
    kex: choose(login, 'KexAlgorithms'),
    serverHostKey: choose(login, 'HostKeyAlgorithms').toSorted((one, other) => rank(one) - rank(other)),
    compress: login.compress ? ['zlib@openssh.com', 'zlib', 'none'] : ['none'],
  } as Algorithms;
}

/** Reads a list as ssh_config does: `+` adds to the defaults, `-` takes from them, and `^` goes before them. */
export function applyList(given: string | undefined, defaults: string[], supported: string[]): string[] {
  if (given === undefined) return defaults;
  const patterns = given.replace(/^[+^-]/, '').split(/, ?/);
  const named = patterns.flatMap((pattern) => supported.filter((name) => matchesPattern(name, pattern)));
  const combined: Record<string, string[]> = {
    '+': [...defaults, ...named],
    '^': [...named, ...defaults],
    '-': defaults.filter((name) => !named.includes(name)),
  };
  return [...new Set(combined[given.charAt(0)] ?? named)];
}

function choose(login: Login, option: keyof typeof LISTS): string[] {
  const given = login.algorithms[option];
  // In a group exchange the server picks the prime, usually its largest and slowest.
  const cost = (name: string): number => Number(name.includes('group-exchange'));
  const defaults = ALGORITHMS[`DEFAULT_${LISTS[option]}`].toSorted((one, other) => cost(one) - cost(other));
  const chosen = applyList(given, defaults, ALGORITHMS[`SUPPORTED_${LISTS[option]}`]);
  if (chosen.length > 0 || given === undefined) return chosen;
  throw new TsvolError('INVALID', `${option} ${quote(given)} leaves nothing that tsvol supports`, {
    hint: `leave it out, choose from ${defaults.join(', ')}, or ${USE_OPENSSH}`,
  });
}
