import { once } from 'node:events';
import { lstat, mkdir, unlink } from 'node:fs/promises';
import { createServer, IncomingMessage, type Server, ServerResponse } from 'node:http';
import { dirname } from 'node:path';
import type { Express } from 'express';
import { isListening } from '../client/find-socket.js';
import { describeError, hasCode, ignoring, quote, TsvolError } from '../common/errors.js';

const MAX_SOCKET_PATH_BYTES = 107;
const FIRST_ACTIVATED_FD = 3;
/** Docker sends all its Gets at once when it starts, and a full queue fails a connection to a unix socket. */
const BACKLOG = 4096;

/** Whether systemd, or the managed plugin's init, has made the socket and passed it on. */
export function isSocketActivated(): boolean {
  return process.env.LISTEN_PID === String(process.pid) && Number(process.env.LISTEN_FDS) >= 1;
}

/** Refuses a path that cannot be listened on, changing nothing. */
export async function checkSocketPath(path: string): Promise<void> {
  if (Buffer.byteLength(path) > MAX_SOCKET_PATH_BYTES) {
    throw new TsvolError('INVALID', `the socket's path is longer than the kernel's ${MAX_SOCKET_PATH_BYTES} bytes`, {
      hint: 'give a shorter --socket',
    });
  }
  const present = await lstat(path).catch(ignoring('ENOENT'));
  if (present && !present.isSocket()) {
    throw new TsvolError('EXISTS', `${path} exists and is not a socket`, {
      hint: 'move it away, or give another --socket',
    });
  }
  if (present && (await isListening(path))) {
    throw new TsvolError('IN_USE', `a server is listening at ${path}`, { hint: 'stop it, or give another --socket' });
  }
}

/** Listens on a socket that only this user can reach. Closing the server removes it, unless it was passed on. */
export async function listenOnSocket(app: Express, path: string): Promise<Server> {
  // Closing an idle connection can race with a POST, which Docker then repeats with an empty body.
  const server = createServer(
    { keepAliveTimeout: 0, requestTimeout: 0, headersTimeout: 0, requireHostHeader: false, ...messageClassesOf(app) },
    (request, response) => (isEmptiedGet(request) ? void request.socket.destroy() : void app(request, response)),
  );
  if (isSocketActivated()) {
    await once(server.listen({ fd: FIRST_ACTIVATED_FD }, BACKLOG), 'listening');
    return server;
  }
  await checkSocketPath(path);
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  await unlink(path).catch(ignoring('ENOENT'));
  const mask = process.umask(0o177);
  try {
    server.listen({ path, backlog: BACKLOG });
  } finally {
    process.umask(mask);
  }
  await once(server, 'listening');
  return server;
}

/**
 * Docker repeats a call that a crash cut off, but with an empty body. It takes any refusal of a Get to mean that the
 * volume is gone, and forgets its labels and containers. Only a broken connection tells it that there is no answer.
 */
function isEmptiedGet({ url, headers }: IncomingMessage): boolean {
  const isFromEngine = headers['user-agent']?.startsWith('Go-http-client/') === true;
  return url === '/VolumeDriver.Get' && headers['content-length'] === '0' && isFromEngine;
}

/** Reads `HOST:PORT`, `[V6]:PORT`, `:PORT` for every interface, or `PORT` for the loopback. */
export function parseAddress(text: string): { host?: string; port: number } {
  const [, host = '127.0.0.1', port] = /^(?:\[?([^[\]\s/]*?)\]?:)?(\d{1,5})$/.exec(text.trim()) ?? [];
  if (!(Number(port) >= 1 && Number(port) <= 65_535)) {
    throw new TsvolError('INVALID', `${quote(text)} is not an address`, { hint: 'write it like 127.0.0.1:9470' });
  }
  return { host: host || undefined, port: Number(port) };
}

export async function listenOnAddress(app: Express, address: { host?: string; port: number }): Promise<Server> {
  const server = createServer(app);
  await once(server.listen(address), 'listening').catch((cause: unknown) => {
    const hint = hasCode(cause, 'EADDRINUSE') ? 'give a free port' : 'give an address of this host';
    throw new TsvolError('INVALID', `cannot serve metrics (${describeError(cause)})`, { hint, cause });
  });
  return server;
}

/** express swaps the prototype of each request and response, which undoes V8's optimisations. These have it already. */
function messageClassesOf(app: Express): {
  IncomingMessage: typeof IncomingMessage;
  ServerResponse: typeof ServerResponse;
} {
  class Request extends IncomingMessage {}
  class Response<R extends IncomingMessage> extends ServerResponse<R> {}
  app.request = Object.setPrototypeOf(Request.prototype, app.request) as Express['request'];
  app.response = Object.setPrototypeOf(Response.prototype, app.response) as Express['response'];
  return { IncomingMessage: Request, ServerResponse: Response };
}
