import { describeError, hasCode, quote, TsvolError } from '../common/errors.js';
import type { Attempt } from './connection.js';
import { addressOf } from './endpoint.js';
import type { Hop, HostKey, Login } from './messages.js';
import { USE_OPENSSH } from './programs.js';
import { MalformedPacket } from './sftp/packets.js';

/** What happened in a login that failed. Methods have their names in SSH: "publickey". */
export interface LoginProgress {
  accepted: string[];
  /** Those that were tried at the last step. */
  refused: string[];
  /** Those that the server takes at that step. */
  offered: string[];
  /** A prompt that was not for the password. */
  question?: string;
  expired?: boolean;
}

/** Only another key or password will help. */
export class LoginRefused extends TsvolError {
  constructor(login: Login, hop: Hop, progress: LoginProgress) {
    const [fault, hint] = describeRefusal(login, progress);
    const passed = progress.accepted.length > 0 ? `${credentials(progress.accepted)} accepted, but ` : '';
    super('INVALID', `login failed for ${quote(hop.user)} at ${addressOf(hop)}: ${passed}${fault}`, { hint });
  }
}

export class UnreadableKey extends TsvolError {}

export class Unanswered extends TsvolError {
  constructor(ms: number) {
    super('UNREACHABLE', `the server greeted and then answered nothing for ${ms / 1000} s`, {
      hint: 'check its disks, or raise ConnectTimeout',
    });
  }
}

function credentials(methods: string[]): string {
  const names = [...new Set(methods.map((method) => (method === 'publickey' ? 'the key' : 'the password')))];
  return `${names.join(' and ')} ${names.length > 1 ? 'were' : 'was'}`;
}

function describeRefusal(login: Login, progress: LoginProgress): [fault: string, hint: string] {
  const { accepted, refused, offered, question, expired } = progress;
  if (expired) return ['the password has expired', 'change it on the server'];
  if (question !== undefined) {
    return [
      `the server asked ${quote(question)}`,
      'tsvol can give only a key and a password, so use an account that needs no more',
    ];
  }
  const takes = offered.join(', ');
  const orOpenSsh =
    login.openssh || !offered.some((method) => /^(publickey|gssapi|hostbased)/.test(method))
      ? ''
      : `; for a certificate, an agent or Kerberos, ${USE_OPENSSH}`;
  if (refused.length === 0) {
    const fault = `the server ${accepted.length > 0 ? 'also wants' : 'takes only'} ${takes}, and the options give nothing for that`;
    return [
      fault,
      `give IdentityFile or password_file, and let PreferredAuthentications and the like allow it${orOpenSsh}`,
    ];
  }
  const isPadded = login.password !== login.password?.trim() && refused.some((method) => method !== 'publickey');
  const spaces = isPadded ? '; the password starts or ends with a space, which counts' : '';
  const options = [...new Set(refused.map((method) => (method === 'publickey' ? 'IdentityFile' : 'password')))];
  const check = [...(accepted.length > 0 ? [] : ['the user name']), ...options].join(' and ');
  return [`${credentials(refused)} refused`, `check ${check} (the server takes ${takes})${spaces}${orOpenSsh}`];
}

export class WrongHostKey extends TsvolError {
  constructor(
    login: Login,
    hop: Hop,
    readonly presented: HostKey,
  ) {
    const expected = hop.accepted.map((key) => key.fingerprint).join(' or ');
    const [cause, hint] =
      hop.acceptedFrom === undefined
        ? [`has changed from ${expected} to`, `if that is expected, run "tsvol trust ${login.volume}"`]
        : [`is not ${expected}, as ${hop.acceptedFrom} says, but`, `check the server, or correct ${hop.acceptedFrom}`];
    super('INVALID', `the host key of ${addressOf(hop)} ${cause} ${presented.fingerprint}`, { hint });
  }
}

/** Names the cause and the cure of a failure to connect to a host. */
export function explain(error: unknown, hop: Hop, step: Attempt['step']): TsvolError {
  if (error instanceof TsvolError) return error;
  const address = addressOf(hop);
  const unreachable = (message: string, hint: string): TsvolError => new TsvolError('UNREACHABLE', message, { hint });
  if (hasCode(error, 'ENOTFOUND', 'EAI_AGAIN', 'EAI_FAIL', 'EAI_NODATA')) {
    return unreachable(`unknown host ${quote(hop.hostName ?? hop.host)}`, "check its spelling and the host's DNS");
  }
  if (hasCode(error, 'ECONNREFUSED')) {
    return unreachable(`${address} refused the connection`, 'check the port, and that sshd runs there');
  }
  if (hasCode(error, 'EADDRNOTAVAIL', 'EINVAL') && step === 'connecting') {
    return unreachable(
      `this host has no address from which to reach ${address}`,
      'check BindAddress and AddressFamily',
    );
  }
  if (hasCode(error, 'ETIMEDOUT') && step !== 'connecting') {
    const what = step === 'SFTP' ? 'the start of SFTP' : `the ${step}`;
    return unreachable(
      `${address} took the connection, but ${what} timed out`,
      "check the port and the server's log, or raise ConnectTimeout",
    );
  }
  if (hasCode(error, 'ETIMEDOUT')) {
    return unreachable(
      `connecting to ${address} timed out`,
      'check the address and firewalls, or raise ConnectTimeout',
    );
  }
  if (hasCode(error, 'EHOSTUNREACH', 'ENETUNREACH')) {
    return unreachable(`there is no route to ${address}`, 'check the address and the network');
  }
  if (error instanceof MalformedPacket) {
    return unreachable(`${address} does not answer in SFTP`, "see that the account's login scripts print nothing");
  }
  const isHandshake = (error as { level?: string }).level === 'handshake';
  return unreachable(
    `the connection to ${address} failed${step === 'connecting' ? '' : ` at the ${step} step`}: ${describeError(error)}`,
    isHandshake
      ? `check Ciphers, MACs, KexAlgorithms and HostKeyAlgorithms, or ${USE_OPENSSH}, which has more`
      : "check the port and the server's log",
  );
}
