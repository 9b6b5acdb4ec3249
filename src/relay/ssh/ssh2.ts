/** ssh2, and the few things that we need from below its documented interface. Tests cover each. */
import { createRequire } from 'node:module';
import type * as ssh2 from 'ssh2';
import { UncheckedDiffieHellman } from './diffie-hellman.js';
import { fillFromPool } from './random-pool.js';

interface Internals {
  _protocol: { ping(): void; channelWindowAdjust(channel: number, bytes: number): void };
}

type AlgorithmLists = Record<`${'DEFAULT' | 'SUPPORTED'}_${'CIPHER' | 'MAC' | 'KEX' | 'SERVER_HOST_KEY'}`, string[]>;

const require = createRequire(import.meta.url);

// ssh2 takes these functions from the module as it loads. It uses the first only for a group exchange.
Object.assign(require('node:crypto') as object, {
  createDiffieHellman: (prime: Buffer, generator: Buffer) => new UncheckedDiffieHellman(prime, generator),
  randomFillSync: fillFromPool,
});

// Its index would also load a server, agents and HTTP, which every Mount would wait for.
export const Client = require('ssh2/lib/client.js') as typeof ssh2.Client;
export const { parseKey } = require('ssh2/lib/protocol/keyParser.js') as Pick<typeof ssh2.utils, 'parseKey'>;
export const ALGORITHMS = require('ssh2/lib/protocol/constants.js') as AlgorithmLists;

/** Asks for a sign of life. ssh2's own keep-alive would give up on a slow link that is busy with data. */
export function ping(client: ssh2.Client): void {
  (client as unknown as Internals)._protocol.ping();
}

/** Lets the server send more than ssh2's fixed 2 MiB ahead. ssh2 tops up only its own part, so the extra lasts. */
export function widenWindow(client: ssh2.Client, channel: ssh2.ClientChannel, bytes: number): void {
  const { id } = channel.outgoing as { id: number };
  (client as unknown as Internals)._protocol.channelWindowAdjust(id, bytes);
}
