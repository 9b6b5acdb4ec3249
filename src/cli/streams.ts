/** The client's side of the export and import calls. */
import { once } from 'node:events';
import { type ClientRequest, type IncomingMessage, request } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { type Endpoint, readReply, unreachable } from '../client/http.js';
import { TsvolError } from '../common/errors.js';
import type { Compression } from '../linux/tree/compression.js';
import type { Source } from '../volumes/snapshots/read-content.js';
import { warnIfHidden } from './hidden-name.js';
import type { FreezeFlags } from './option-flag.js';
import { note, warn } from './output.js';

export interface ImportFlags {
  stripComponents?: string;
  allowMissingEnd?: boolean;
}

/** The stream ends well only if the archive is whole. */
export async function openExport(
  endpoint: Endpoint,
  source: Source & FreezeFlags & { path?: string },
  compression: Compression,
): Promise<AsyncIterable<Buffer>> {
  const call = request({ ...endpoint, method: 'POST', path: '/v1/volume.export', headers: { TE: 'trailers' } });
  const response = await responseTo(endpoint, call.end(JSON.stringify({ ...source, compression })));
  if (response.statusCode !== 200) await readReply(response);
  if (response.headers['tsvol-point-in-time'] === 'false') {
    note(`${source.name} ${source.snapshot ? 'was' : 'is'} in use, so this copy is not a single point in time.`);
  }
  return (async function* () {
    try {
      yield* response as AsyncIterable<Buffer>;
    } catch (cause) {
      throw new TsvolError('UNREACHABLE', `the daemon went away while exporting ${source.name}`, {
        hint: 'try again',
        cause,
      });
    }
    const failure = response.trailers['tsvol-error'];
    if (failure !== undefined) throw new TsvolError('FAILED', decodeURIComponent(failure));
    const warnings = response.trailers['tsvol-warnings'];
    if (warnings !== undefined) warn(decodeURIComponent(warnings).split('\n'));
  })();
}

/** The daemon commits the volume only if `archive` ends without throwing. */
export async function sendImport(
  endpoint: Endpoint,
  { name, options = {} }: { name: string; options?: Record<string, string> },
  archive: AsyncIterable<Buffer>,
  { stripComponents, allowMissingEnd }: ImportFlags = {},
): Promise<void> {
  const pairs = Object.entries(options).map(([key, value]): [string, string] => ['opt', `${key}=${value}`]);
  const query = new URLSearchParams([['name', name], ...pairs]);
  if (stripComponents !== undefined) query.set('stripComponents', stripComponents);
  if (allowMissingEnd) query.set('allowMissingEnd', 'true');
  const call = request({ ...endpoint, method: 'POST', path: `/v1/volume.import?${query.toString()}` });
  call.flushHeaders();
  const reply = responseTo(endpoint, call).then(readReply);
  let inputFailure: unknown;
  const watched = async function* (): AsyncGenerator<Buffer> {
    try {
      yield* archive;
    } catch (error) {
      throw (inputFailure = error);
    }
  };
  pipeline(watched(), call).catch(() => undefined);
  try {
    warn(((await reply) as { warnings: string[] }).warnings);
    await warnIfHidden(name);
  } catch (error) {
    throw inputFailure ?? error;
  } finally {
    call.destroy();
  }
}

async function responseTo(endpoint: Endpoint, call: ClientRequest): Promise<IncomingMessage> {
  try {
    return ((await once(call, 'response')) as [IncomingMessage])[0];
  } catch (cause) {
    throw unreachable(endpoint, cause);
  } finally {
    call.on('error', () => undefined);
  }
}
