import type { Duplex } from 'node:stream';
import type { AnyAuthMethod, AuthHandlerMiddleware, Client as SshClient } from 'ssh2';
import { untilAborted } from '../../common/deadline.js';
import { describeKey } from '../host-key.js';
import type { Hop, HostKey, Login } from '../messages.js';
import { offer } from './algorithms.js';
import { LoginRefused, WrongHostKey } from './failures.js';
import { privateKeys } from './private-key.js';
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
  lost: AbortController,
): Promise<LoggedIn> {
  const client = new Client();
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
    authHandler: authenticator(login, hop, lost),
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

/** Tries each key, then the password in both of the ways that servers ask for it. */
function authenticator(login: Login, hop: Hop, lost: AbortController): AuthHandlerMiddleware {
  const { user: username } = hop;
  const { password } = login;
  const methods: AnyAuthMethod[] = privateKeys(login).map((key) => ({ type: 'publickey', username, key }));
  if (password !== undefined) {
    methods.push(
      { type: 'password', username, password },
      {
        type: 'keyboard-interactive',
        username,
        prompt: (_name, _text, _language, prompts, finish) => finish(prompts.map(({ echo }) => (echo ? '' : password))),
      },
    );
  }
  // Starting with a key saves a round trip. A password goes only to a server that asks for one.
  if (methods[0]?.type !== 'publickey') methods.unshift({ type: 'none', username });
  const tried: string[] = [];

  return (offered: string[] | null, _partial, next) => {
    const index = methods.findIndex(({ type }) => offered?.includes(type) ?? true);
    const [method] = index < 0 ? [] : methods.splice(index, 1);
    if (!method) {
      lost.abort(new LoginRefused(login, hop, tried, offered ?? []));
      return;
    }
    if (method.type !== 'none') tried.push(method.type === 'publickey' ? 'key' : 'password');
    next(method);
  };
}
