/**
 * `send` runs `tsvol receive` on the other host through the user's own ssh, with its keys, agent and configuration.
 * The stream between them is one line of JSON, the archive, and the SHA-256 of both.
 */
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { pipeline } from 'node:stream/promises';
import type { Endpoint } from '../client/http.js';
import { quote, TsvolError } from '../common/errors.js';
import { holdBack } from '../common/hold-back.js';
import { peek, prepend } from '../common/peek.js';
import { findTool } from '../linux/tools.js';
import { sendImport } from './streams.js';

export interface SshFlags {
  port?: string;
  identity?: string;
  sshConfig?: string;
  remoteCommand: string;
}

interface Header {
  format: number;
  name: string;
  options: Record<string, string>;
}

const FORMAT = 1;
const DIGEST_BYTES = 32;
const MAX_HEADER_BYTES = 65_536;
const SSH_FAILED = 255;
const NOT_FOUND = 127;

/** Reads `[user@]host[:NAME]`, where an IPv6 address has brackets. */
export function parseDestination(text: string): { host: string; name?: string } {
  const [, user = '', bracketed, plain, name] =
    /^([^\s:]+@)?(?:\[([^\]\s]+)\]|([^\s:@[\]]+))(?::(.*))?$/.exec(text) ?? [];
  const host = bracketed ?? plain;
  if (host === undefined || text.startsWith('-')) {
    throw new TsvolError('INVALID', `${quote(text)} is not a destination`, { hint: 'write it as [user@]host[:NAME]' });
  }
  return { host: user + host, name: name || undefined };
}

/** Returns the checksum, which the other side has verified. */
export async function send(
  host: string,
  flags: SshFlags,
  volume: Omit<Header, 'format'>,
  archive: AsyncIterable<Buffer>,
): Promise<string> {
  const optional = Object.entries({ '-p': flags.port, '-i': flags.identity, '-F': flags.sshConfig });
  const args = [
    ...optional.flatMap(([flag, value]) => (value === undefined ? [] : [flag, value])),
    // Whatever the configuration says, data goes to no host whose key is unchecked.
    ...['-o', `StrictHostKeyChecking=${process.stdin.isTTY ? 'ask' : 'yes'}`, '-o', 'ServerAliveInterval=15'],
    ...['-T', '--', host, `${flags.remoteCommand} receive`],
  ];
  const ssh = spawn(await findTool({ program: 'ssh', package: 'openssh-client' }), args, {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  let answer = '';
  ssh.stdout.on('data', (text: Buffer) => (answer = (answer + text.toString()).slice(-1000)));
  const hash = createHash('sha256');
  let checksum: string | undefined;
  let exportFailure: unknown;
  const stream = async function* (): AsyncGenerator<Buffer> {
    for await (const chunk of prepend(Buffer.from(`${JSON.stringify({ format: FORMAT, ...volume })}\n`), archive)) {
      hash.update(chunk);
      yield chunk;
    }
    yield Buffer.from((checksum = hash.digest('hex')), 'hex');
  };
  pipeline(stream(), ssh.stdin).catch((error: unknown) => (exportFailure = error));
  const [status] = (await once(ssh, 'close')) as [number | null];
  if (exportFailure instanceof TsvolError) throw exportFailure;
  if (status === 0 && checksum !== undefined && answer.includes(checksum)) return checksum;
  throw new TsvolError('FAILED', `${host} did not confirm ${volume.name}`, { hint: cureFor(status, host) });
}

/** The other end of `send`. Returns the checksum. */
export async function receive(endpoint: Endpoint, input: AsyncIterable<Buffer>): Promise<string> {
  const { start, rest } = await peek(input, (seen) => seen.includes('\n') || seen.length > MAX_HEADER_BYTES);
  const line = start.subarray(0, start.indexOf('\n') + 1);
  const hash = createHash('sha256').update(line);
  let checksum = '';
  const verified = async function* (): AsyncGenerator<Buffer> {
    const chunks = holdBack(prepend(start.subarray(line.length), rest), DIGEST_BYTES);
    let next = await chunks.next();
    for (; !next.done; next = await chunks.next()) {
      hash.update(next.value);
      yield next.value;
    }
    if ((checksum = hash.digest('hex')) === next.value.toString('hex')) return;
    throw new TsvolError('DAMAGED', 'the checksum is wrong: the stream was cut or changed', { hint: 'send it again' });
  };
  await sendImport(endpoint, parseHeader(line), verified());
  return checksum;
}

function parseHeader(line: Buffer): Header {
  try {
    const header = JSON.parse(line.toString()) as Header;
    if (header.format === FORMAT) return header;
  } catch {
    // The same cure serves.
  }
  throw new TsvolError('INVALID', 'this is no stream that this tsvol can read', {
    hint: 'use "tsvol send" on the other host, and upgrade this one if that is newer',
  });
}

function cureFor(status: number | null, host: string): string {
  if (status === SSH_FAILED) return `check that "ssh ${host}" logs in and knows the host's key`;
  if (status === NOT_FOUND) return 'install the tsvol package there, or give its path with --remote-command';
  return 'its reason is above; if the account is not root, add --remote-command "sudo tsvol"';
}
