import type { Duplex } from 'node:stream';
import type { Client as SshClient } from 'ssh2';
import { untilAborted } from '../../common/deadline.js';
import type { Attempt } from '../connection.js';
import { WrongHostKey } from '../failures.js';
import { describeKey } from '../host-key.js';
import type { Hop, HostKey, Login } from '../messages.js';
import { offer } from './algorithms.js';
import { Authenticator } from './authenticator.js';
import { Client } from './ssh2.js';

export interface LoggedIn {
  client: SshClient;
  hostKey: HostKey;
}

/** Checks a host's key and logs in, over a stream that leads to it. Any failure, then or later, aborts `lost`. */
export async function logIn(
  login: Login,
  hop: Hop,
  sock: Duplex,
  passedOver: string[],
  attempt: Attempt,
): Promise<LoggedIn> {
  const { lost } = attempt;
  attempt.step = 'key exchange';
  const client = new Client();
  const authenticator = new Authenticator(login, hop, lost);
  client.once('handshake', () => (attempt.step = 'login'));
  client.on('change password', () => authenticator.giveUp({ expired: true }));
  let hostKey: HostKey | undefined;
  const ended = (): void => lost.abort(new Error('the server closed the connection'));
  client.on('error', (error) => lost.abort(error));
  client.on('end', ended).on('close', ended);
  const ready = new Promise<LoggedIn>((resolve) => client.on('ready', () => hostKey && resolve({ client, hostKey })));
  client.connect({
    sock,
    username: hop.user,
    readyTimeout: 0,
    algorithms: offer(login, hop, passedOver),
    authHandler: authenticator.next,
    // Also asked at each change of session keys.
    hostVerifier(blob: Buffer): boolean {
      const presented = describeKey(blob);
      const accepted = hostKey ? [hostKey] : hop.accepted;
      if (accepted.length > 0 && !accepted.some((key) => key.fingerprint === presented.fingerprint)) {
        lost.abort(new WrongHostKey(login, { ...hop, accepted }, presented));
        return false;
      }
      hostKey = presented;
      return true;
    },
  });
  return untilAborted(ready, lost.signal);
}
