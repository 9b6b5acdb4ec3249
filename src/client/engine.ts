/** Asks the Docker engine of this host, if one runs. */
import { get, type IncomingMessage } from 'node:http';
import { json } from 'node:stream/consumers';

export function engineSocket(): string {
  return /^unix:\/\/(.+)/.exec(process.env.DOCKER_HOST ?? '')?.[1] ?? '/var/run/docker.sock';
}

/** The JSON of its answer, or nothing if that is no JSON. */
export async function askEngine(path: string, signal: AbortSignal, socketPath = engineSocket()): Promise<unknown> {
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    get({ socketPath, path, signal, agent: false }, resolve).on('error', reject);
  });
  return json(response).catch(() => undefined);
}

/** The names of the `local` driver's volumes. With this filter the engine calls no plugin. */
export async function localVolumes(signal: AbortSignal): Promise<string[]> {
  const filters = encodeURIComponent(JSON.stringify({ driver: { local: true } }));
  const reply = await askEngine(`/volumes?filters=${filters}`, signal);
  return ((reply as { Volumes?: { Name: string }[] | null } | undefined)?.Volumes ?? []).map(({ Name }) => Name);
}
