import { describeError, hasCode, quote, TsvolError } from '../../common/errors.js';
import { addressOf } from '../endpoint.js';
import type { Hop, HostKey, Login } from '../messages.js';
import { MalformedPacket } from '../sftp/packets.js';

export class LoginRefused extends TsvolError {
  constructor(login: Login, hop: Hop, tried: string[], offered: string[]) {
    const what =
      tried.length > 0 ? `the ${[...new Set(tried)].join(' and the ')} was refused` : 'nothing to log in with';
    const isPadded = login.password !== login.password?.trim();
    const spaces = isPadded ? '; the password starts or ends with a space, which counts' : '';
    super('INVALID', `login failed for ${quote(hop.user)} at ${addressOf(hop)}: ${what}`, {
      hint: `check the user name, and IdentityFile or password (the server takes ${offered.join(', ')})${spaces}`,
    });
  }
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
export function explain(error: unknown, hop: Hop): TsvolError {
  if (error instanceof TsvolError) return error;
  const address = addressOf(hop);
  const unreachable = (message: string, hint: string): TsvolError => new TsvolError('UNREACHABLE', message, { hint });
  if (hasCode(error, 'ENOTFOUND', 'EAI_AGAIN', 'EAI_FAIL', 'EAI_NODATA')) {
    return unreachable(`unknown host ${quote(hop.host)}`, "check its spelling and the host's DNS");
  }
  if (hasCode(error, 'ECONNREFUSED')) {
    return unreachable(`${address} refused the connection`, 'check the port, and that sshd runs there');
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
    `the connection to ${address} failed: ${describeError(error)}`,
    isHandshake ? 'check Ciphers, MACs, KexAlgorithms and HostKeyAlgorithms' : "check the port and the server's log",
  );
}
