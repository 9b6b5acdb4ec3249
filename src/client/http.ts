import { type IncomingMessage, request, type RequestOptions } from 'node:http';
import { text } from 'node:stream/consumers';
import { describeError, TsvolError } from '../common/errors.js';

/** Where a server listens: `{ socketPath }`, or `{ host, port }` with TLS settings if it needs them. */
export type Endpoint = RequestOptions;

/** Sends one JSON request and returns the JSON reply. Throws the server's `Err`, or UNREACHABLE. */
export async function callJson(
  endpoint: Endpoint,
  path: string,
  body: object,
  options: { signal?: AbortSignal } = {},
): Promise<unknown> {
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    request({ ...endpoint, ...options, method: 'POST', path }, resolve)
      .on('error', (cause) => reject(unreachable(endpoint, cause)))
      .end(JSON.stringify(body));
  });
  return readReply(response);
}

/** The JSON of a reply. Plugins report a failure in `Err`, some of them with status 200. */
export async function readReply(response: IncomingMessage): Promise<unknown> {
  const body = await text(response);
  let reply: unknown;
  try {
    reply = JSON.parse(body);
  } catch (cause) {
    throw new TsvolError('FAILED', `HTTP ${response.statusCode ?? ''}, not JSON: ${body.slice(0, 200)}`, { cause });
  }
  const failure = (reply as { Err?: unknown } | null)?.Err;
  if (typeof failure === 'string' && failure !== '') throw new TsvolError('FAILED', failure);
  if (response.statusCode !== 200) throw new TsvolError('FAILED', `HTTP ${response.statusCode ?? ''}`);
  return reply;
}

export function unreachable(endpoint: Endpoint, cause: unknown): TsvolError {
  const address = endpoint.socketPath ?? `${endpoint.host ?? ''}:${endpoint.port ?? ''}`;
  return new TsvolError('UNREACHABLE', `no answer from ${address} (${describeError(cause)})`, { cause });
}
