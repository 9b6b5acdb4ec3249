import { get, type IncomingMessage } from 'node:http';
import { json } from 'node:stream/consumers';
import { inTime } from './doctor-finding.js';

/** Where Docker's API is. */
export function engineSocket(): string {
  return /^unix:\/\/(.+)/.exec(process.env.DOCKER_HOST ?? '')?.[1] ?? '/var/run/docker.sock';
}

/** One GET of Docker's API. Returns nothing for a reply that is not JSON. */
export function askEngine(socketPath: string, path: string): Promise<unknown> {
  return inTime(socketPath, async (signal) => {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      get({ socketPath, path, signal }, resolve).on('error', reject);
    });
    return json(response).catch(() => undefined);
  });
}
