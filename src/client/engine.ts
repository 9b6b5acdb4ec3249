/** Asks the Docker engine of this host, if one runs. */
import { type IncomingMessage, request } from 'node:http';
import { json } from 'node:stream/consumers';
import { describeError, ignoring, TsvolError } from '../common/errors.js';

export function engineSocket(): string {
  return /^unix:\/\/(.+)/.exec(process.env.DOCKER_HOST ?? '')?.[1] ?? '/var/run/docker.sock';
}

/** Like a GET by `callEngine`, but an error status gives nothing. */
export function askEngine(path: string, signal: AbortSignal): Promise<unknown> {
  return callEngine({ socketPath: engineSocket(), signal }, 'GET', path).catch(ignoring('NOT_FOUND', 'FAILED'));
}

/** A volume, as the engine describes it. */
export interface EngineVolume {
  Driver: string;
  Mountpoint: string;
  Labels: Record<string, string> | null;
  Options: Record<string, string> | null;
  Status?: Record<string, unknown>;
}

/** Makes a call that must succeed, and returns its JSON. A body that is no buffer is sent as JSON. A 404 is NOT_FOUND. */
export async function callEngine(
  { socketPath, signal }: { socketPath: string; signal: AbortSignal },
  method: 'GET' | 'POST' | 'DELETE',
  path: string,
  body?: object,
): Promise<unknown> {
  const headers = body && { 'Content-Type': Buffer.isBuffer(body) ? 'application/x-tar' : 'application/json' };
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    request({ socketPath, method, path, headers, signal, agent: false }, resolve)
      .on('error', (cause) => {
        const hint = 'start it, or name its socket in DOCKER_HOST';
        reject(new TsvolError('UNREACHABLE', `Docker does not answer (${describeError(cause)})`, { hint, cause }));
      })
      .end(Buffer.isBuffer(body) ? body : JSON.stringify(body));
  });
  const reply: unknown = await json(response).catch(() => undefined);
  const { statusCode = 0 } = response;
  if (statusCode < 300) return reply;
  const message = (reply as { message?: string } | undefined)?.message ?? `HTTP ${statusCode}`;
  throw new TsvolError(statusCode === 404 ? 'NOT_FOUND' : 'FAILED', `Docker says: ${message}`);
}

/** The names of the `local` driver's volumes. With this filter the engine calls no plugin. */
export async function localVolumes(signal: AbortSignal): Promise<string[]> {
  const filters = encodeURIComponent(JSON.stringify({ driver: { local: true } }));
  const reply = await askEngine(`/volumes?filters=${filters}`, signal);
  return ((reply as { Volumes?: { Name: string }[] | null } | undefined)?.Volumes ?? []).map(({ Name }) => Name);
}
