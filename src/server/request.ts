import type { ValidateFunction } from 'ajv';
import type { Request, Response } from 'express';
import { TsvolError } from '../common/errors.js';
import { MiB, parseDuration } from '../common/units.js';
import { ajv } from '../volumes/disk/record-file.js';

const MAX_BODY_BYTES = MiB;
const MAX_DEPTH = 8;

/** Returns the body if it has the right shape, and throws if not. */
export type Check<T> = (body: unknown) => T;

export const STRING = { type: 'string' };
export const DURATION = { type: ['string', 'number'] };
export const OPTIONS = {
  type: ['object', 'null'],
  additionalProperties: { type: ['string', 'number', 'boolean', 'null'] },
};

/** Returns a check of a request's fields. It is compiled at its first use, which keeps start-up short. */
export function fields<T>(required: Record<string, object>, optional: Record<string, object> = {}): Check<T> {
  const schema = { type: 'object', required: Object.keys(required), properties: { ...required, ...optional } };
  let validate: ValidateFunction<T> | undefined;
  return (body) => {
    validate ??= ajv.compile<T>(schema);
    if (validate(body)) return body;
    const cause = ajv.errorsText(validate.errors, { dataVar: 'the request' }).slice(0, 300);
    throw new TsvolError('INVALID', cause, { hint: `send JSON with ${Object.keys(schema.properties).join(', ')}` });
  };
}

/**
 * Reads a JSON body, whatever its Content-Type: Docker sends none. An empty one is `{}`.
 * express's own parser would read an endless body to its end before refusing it, and quote a bad one, secrets and all.
 */
export async function readJson(request: Request): Promise<unknown> {
  const text = await readText(request);
  if (nestsTooDeep(text)) {
    throw new TsvolError('INVALID', `the request nests more than ${MAX_DEPTH} levels deep`, {
      hint: 'send flat options',
    });
  }
  try {
    return text.trim() === '' ? {} : (JSON.parse(text) ?? {});
  } catch {
    throw new TsvolError('INVALID', 'the request is not JSON', { hint: 'send one JSON object' });
  }
}

export function secondsOf(given: string | number | undefined): number | undefined {
  return given === undefined ? undefined : parseDuration(String(given));
}

/** Aborts when the caller hangs up before its answer. */
export function callerOf(response: Response): AbortSignal {
  const controller = new AbortController();
  const leave = (): void => {
    if (!response.writableFinished) controller.abort(new TsvolError('CANCELLED', 'the caller hung up'));
  };
  if (response.closed) leave();
  else response.on('close', leave);
  return controller.signal;
}

function readText(request: Request): Promise<string> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let length = 0;
    const refuse = (): void => {
      // The rest is read and dropped, so that the client gets to see the answer.
      request.off('data', collect).resume();
      chunks.length = 0;
      reject(new TsvolError('INVALID', 'the request is larger than 1 MiB', { hint: 'send fewer or shorter options' }));
    };
    const collect = (chunk: Buffer): void => {
      chunks.push(chunk);
      if ((length += chunk.length) > MAX_BODY_BYTES) refuse();
    };
    request.on('data', collect).on('error', reject);
    request.on('end', () => resolve(Buffer.concat(chunks).toString()));
    if (Number(request.headers['content-length']) > MAX_BODY_BYTES) refuse();
  });
}

function nestsTooDeep(json: string): boolean {
  let depth = 0;
  let inString = false;
  for (let at = 0; at < json.length && depth <= MAX_DEPTH; at++) {
    const character = json[at];
    if (character === '"') inString = !inString;
    else if (inString) at += character === '\\' ? 1 : 0;
    else if (character === '{' || character === '[') depth++;
    else if (character === '}' || character === ']') depth--;
  }
  return depth > MAX_DEPTH;
}
