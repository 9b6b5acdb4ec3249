import { readFile } from 'node:fs/promises';
import { Agent } from 'node:https';
import type { Endpoint } from '../../client/http.js';

type Fields = Record<string, unknown>;

/** The address in a plugin's .spec file, which is one URL, or its .json file, which may add TLS settings. */
export async function parseSpecFile(path: string, bytes: Buffer): Promise<Endpoint> {
  const text = decode(bytes).trim();
  const spec = path.endsWith('.json') ? lowerKeys(JSON.parse(text)) : { addr: text };
  if (typeof spec.addr !== 'string') throw new Error('it has no Addr');
  const address = spec.addr.trim();
  const socketPath = /^unix:\/\/(\/.+)$/i.exec(address)?.[1];
  if (socketPath) return { socketPath };

  const url = new URL(address);
  if (!['tcp:', 'http:', 'https:'].includes(url.protocol)) throw new Error(`${url.protocol} is not supported`);
  const host = url.hostname.replace(/^\[|\]$/g, '');
  if (url.protocol !== 'https:') return { host, port: url.port || 80 };

  const tls = lowerKeys(spec.tlsconfig);
  const [ca, cert, key] = await Promise.all([tls.cafile, tls.certfile, tls.keyfile].map(readIfNamed));
  const agent = new Agent({ ca, cert, key, rejectUnauthorized: tls.insecureskipverify !== true });
  return { protocol: 'https:', host, port: url.port || 443, agent };
}

/** UTF-8, or UTF-16 where a byte-order mark says so. The decoder drops the mark. */
function decode(bytes: Buffer): string {
  const marks: Record<string, string> = { fffe: 'utf-16le', feff: 'utf-16be' };
  return new TextDecoder(marks[bytes.toString('hex', 0, 2)] ?? 'utf-8').decode(bytes);
}

async function readIfNamed(path: unknown): Promise<Buffer | undefined> {
  return typeof path === 'string' && path !== '' ? readFile(path) : undefined;
}

/** Docker matches JSON keys in any case. */
function lowerKeys(value: unknown): Fields {
  return Object.fromEntries(Object.entries((value ?? {}) as Fields).map(([key, field]) => [key.toLowerCase(), field]));
}
