/** How commands reach the daemon. */
import type { Command } from 'commander';
import { findSocket } from '../client/find-socket.js';
import { callJson, type Endpoint } from '../client/http.js';
import type { Progress } from '../linux/tree/run.js';
import { warn } from './output.js';
import { showProgress } from './progress.js';

export async function endpointOf(command: Command): Promise<Endpoint> {
  return { socketPath: await findSocket(command.optsWithGlobals<{ socket?: string }>().socket) };
}

/** Calls the admin API: `ask(command, 'volume.list')`. */
export async function ask<Reply = object>(command: Command, call: string, body: object = {}): Promise<Reply> {
  return (await callJson(await endpointOf(command), `/v1/${call}`, body)) as Reply;
}

/** As `ask`, for long work on the volume `name`. The daemon cancels it if this process ends, as on Ctrl-C. */
export async function askWithProgress<Reply = object>(
  command: Command,
  call: string,
  body: { name: string } & Record<string, unknown>,
  name = body.name,
): Promise<Reply> {
  const copied = async (): Promise<Progress | undefined> => {
    const { jobs } = await ask<{ jobs: ({ volume: string } & Progress)[] }>(command, 'job.list');
    return jobs.findLast(({ volume }) => volume === name);
  };
  const reply = await showProgress(name, copied, () => ask<Reply>(command, call, body));
  warn((reply as { warnings?: string[] }).warnings);
  return reply;
}
