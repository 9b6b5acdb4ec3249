import { isIPv6 } from 'node:net';
import { quote, TsvolError } from '../../common/errors.js';
import { bracketed, type Endpoint } from '../../relay/endpoint.js';

export interface Sshcmd {
  user: string;
  host: string;
  /** Relative to the account's home unless it starts with a slash. Empty for the home itself. */
  path: string;
}

const DEFAULT_USER = 'root';
const MAX_LENGTH = 4096;
const USER_AND_HOST = String.raw`(?:([^:/\[\]]+)@)?(?:\[([^\]]+)\]|([\p{L}\p{N}_][\p{L}\p{N}_.-]*))`;
const SSHCMD = new RegExp(`^${USER_AND_HOST}:(.*)$`, 'su');
const JUMP = new RegExp(String.raw`^(?:ssh://)?${USER_AND_HOST}(?::(\d{1,5}))?$`, 'u');

/** With no user if none was given, and the host in the case that it was typed in. An ssh_config needs both. */
type TypedSshcmd = Omit<Sshcmd, 'user'> & { user?: string };

/** Reads `[user@]host:[path]`. */
export function parseSshcmd(text: string): Sshcmd {
  const { user = DEFAULT_USER, host, path } = parseAsTyped(text);
  return { user, host: isIPv6(host) ? host : host.toLowerCase(), path };
}

export function parseAsTyped(text: string): TypedSshcmd {
  requireShort(text);
  const given = text.trimStart().replace(/[\r\n]+$/, '');
  // Before anything is quoted.
  if (/^(\w+:\/\/)?[^:/[@]+:[^/]*@/.test(given) || /^[^:/[]+:[^/]*@[^/]*:/.test(given)) {
    throw new TsvolError('INVALID', 'it seems to hold a password', { hint: 'give that as password or password_file' });
  }
  const invalid = (hint: string): TsvolError =>
    new TsvolError('INVALID', `${quote(text)} is not [user@]host:[path]`, { hint });
  const [, user, address, name, path = ''] = SSHCMD.exec(given) ?? [];
  const host = name ?? checkedHost(address, name);
  if (/^(ssh|sftp|scp):\/\//i.test(given)) throw invalid('write it like me@example.com:/data, with the port in "port"');
  if (host === undefined || /\p{Cc}/u.test(given) || /^[\da-f]*:[\da-f:]*:/i.test(path)) {
    throw invalid('write it like me@example.com:/data, or me@[2001:db8::1]:/data');
  }
  if (/^\d+:/.test(path)) throw invalid('give the port as the option "port"');
  return {
    user,
    host,
    path: path
      .replace(/(?<=[^/])\/+$/, '')
      .replace(/^~(\/+|$)/, './')
      .replace(/^\.\/?$/, ''),
  };
}

export function formatSshcmd({ user, host, path }: TypedSshcmd): string {
  return `${user === undefined ? '' : `${user}@`}${bracketed(host)}:${path}`;
}

/** Reads OpenSSH's `ProxyJump`: `[user@]host[:port]`, several with commas, or `none`. */
export function parseJumps(text: string): Endpoint[] {
  requireShort(text);
  if (/^(none)?$/i.test(text.trim())) return [];
  return text.split(',').map((hop) => {
    const [, user = DEFAULT_USER, address, name, digits = '22'] = JUMP.exec(hop.trim()) ?? [];
    const host = checkedHost(address, name);
    const port = Number(digits);
    if (host !== undefined && port >= 1 && port <= 65_535 && !/\p{Cc}/u.test(user)) return { user, host, port };
    throw new TsvolError('INVALID', 'it is not [user@]host[:port]', {
      hint: 'write it like me@bastion:2222, with commas between several',
    });
  });
}

function requireShort(text: string): void {
  if (text.length <= MAX_LENGTH) return;
  throw new TsvolError('INVALID', 'it is too long', { hint: `give at most ${MAX_LENGTH} characters` });
}

function checkedHost(address: string | undefined, name: string | undefined): string | undefined {
  if (address === undefined) return name?.toLowerCase();
  return isIPv6(address) ? address : undefined;
}
