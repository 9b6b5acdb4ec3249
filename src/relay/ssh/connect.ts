import { once } from 'node:events';
import { connect as connectTcp, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Client, ClientChannel } from 'ssh2';
import { untilAborted } from '../../common/deadline.js';
import { describeError, TsvolError } from '../../common/errors.js';
import { MiB } from '../../common/units.js';
import { batchWrites } from '../batch-writes.js';
import { Attempt, type Connection } from '../connection.js';
import { addressOf } from '../endpoint.js';
import { explain, WrongHostKey } from '../failures.js';
import type { Hop, HostKeys, Login } from '../messages.js';
import { Link } from '../sftp/link.js';
import { StripedLink } from '../sftp/striped-link.js';
import { logIn } from './log-in.js';
import { privateKeys } from './private-key.js';
import { ping, widenWindow } from './ssh2.js';

const EXTRA_WINDOW_BYTES = 14 * MiB;

/** Connects through the jump hosts to the server's SFTP service. */
export async function connectWithSsh2(login: Login): Promise<Connection> {
  privateKeys(login);
  // A fingerprint does not say which of a server's keys it belongs to, so each kind gets its turn.
  const passedOver: string[] = [];
  let firstRefusal: WrongHostKey | undefined;
  for (;;) {
    try {
      return await tryOnce(login, passedOver);
    } catch (error) {
      if (!(error instanceof WrongHostKey)) throw error;
      firstRefusal ??= error;
      const { type = '' } = error.presented;
      const kindIsKnown = login.hops.every((hop) => hop.accepted.every((key) => key.type !== undefined));
      if (kindIsKnown || passedOver.includes(type)) throw firstRefusal;
      passedOver.push(type);
    }
  }
}

async function tryOnce(login: Login, passedOver: string[]): Promise<Connection> {
  let [hop] = login.hops;
  if (!hop) throw new Error('no host to connect to');
  const attempt = new Attempt(login);
  const { lost } = attempt;
  try {
    const socket = await dial(hop, login, lost);
    const hostKeys: HostKeys = {};
    const enter = async (at: Hop, stream: Duplex): Promise<Client> => {
      const { client, hostKey } = await logIn(login, at, stream, passedOver, attempt);
      hostKeys[addressOf(at)] = hostKey;
      attempt.step = 'connecting';
      return client;
    };
    let client = await enter(hop, socket);
    for (hop of login.hops.slice(1)) client = await enter(hop, await tunnel(client, hop, lost));
    attempt.step = 'SFTP';
    const startOne = startSftp.bind(undefined, client, hop, lost);
    const further = async (): Promise<Link> => new Link(await startOne(), lost).greet();
    const link = await new StripedLink(await startOne(), lost, further).greet();
    return { link, hostKeys, lost, ...keepAlive(login, socket, client, lost) };
  } catch (error) {
    lost.abort(error);
    throw explain(error, hop, attempt.step);
  } finally {
    attempt.end();
  }
}

async function dial(
  { host, hostName = host, port }: Hop,
  { family, bindAddress }: Login,
  lost: AbortController,
): Promise<Socket> {
  const socket = connectTcp({ host: hostName, port, family, localAddress: bindAddress, noDelay: true });
  socket.on('error', (error) => lost.abort(error));
  lost.signal.addEventListener('abort', () => {
    // A reset drops what the kernel has not delivered yet. Otherwise that could arrive after it was sent again.
    if (socket.readyState === 'open') socket.resetAndDestroy();
    else socket.destroy();
  });
  batchWrites(socket);
  await untilAborted(once(socket, 'connect'), lost.signal);
  return socket;
}

function tunnel(client: Client, to: Hop, lost: AbortController): Promise<ClientChannel> {
  const hint = 'check the address, and AllowTcpForwarding on the jump host';
  return openChannel(client, lost, `the jump host cannot reach ${addressOf(to)}`, hint, (opened) => {
    client.forwardOut('127.0.0.1', 0, to.hostName ?? to.host, to.port, opened);
  });
}

function startSftp(client: Client, hop: Hop, lost: AbortController): Promise<ClientChannel> {
  const hint = 'add "Subsystem sftp internal-sftp" to its sshd_config';
  return openChannel(client, lost, `${addressOf(hop)} does not offer SFTP`, hint, (opened) => {
    client.subsys('sftp', opened);
  });
}

function openChannel(
  client: Client,
  lost: AbortController,
  failure: string,
  hint: string,
  open: (opened: (error: Error | undefined, channel: ClientChannel) => void) => void,
): Promise<ClientChannel> {
  const channel = new Promise<ClientChannel>((resolve, reject) => {
    open((error, opened) => {
      if (error) {
        reject(new TsvolError('UNREACHABLE', `${failure}: ${describeError(error)}`, { hint }));
        return;
      }
      opened.stderr.resume();
      widenWindow(client, opened, EXTRA_WINDOW_BYTES);
      resolve(opened);
    });
  });
  return untilAborted(channel, lost.signal);
}

/** Pings a quiet server, which also keeps firewalls from forgetting the connection, and drops a silent one. */
function keepAlive(
  { aliveSeconds, aliveCount }: Login,
  socket: Socket,
  client: Client,
  lost: AbortController,
): Pick<Connection, 'silence' | 'ping'> {
  let heard = performance.now();
  let unanswered = 0;
  socket.on('data', () => {
    heard = performance.now();
    unanswered = 0;
  });
  if (aliveSeconds > 0) {
    const timer = setInterval(
      () => {
        if (unanswered++ < aliveCount) ping(client);
        else lost.abort(new Error('the server stopped answering'));
      },
      Math.min(aliveSeconds * 1000, 2 ** 31 - 1),
    );
    lost.signal.addEventListener('abort', () => clearInterval(timer));
  }
  return { silence: () => performance.now() - heard, ping: () => ping(client) };
}
