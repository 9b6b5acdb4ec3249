import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import { json } from 'node:stream/consumers';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startDaemon } from '../support/daemon.js';

const CAP_MIB = 160;

let daemon;
beforeAll(async () => (daemon = await startDaemon({ env: { NODE_OPTIONS: '--max-old-space-size=48' } })));
afterAll(async () => {
  const peak = Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${daemon.pid()}/status`, 'utf8'))[1]) / 1024;
  expect(await daemon.names()).toEqual([]);
  await daemon.close();
  expect(peak).toBeLessThan(CAP_MIB);
});

const begin = (headers) =>
  request({ socketPath: daemon.socket, method: 'POST', path: '/VolumeDriver.Create', headers, agent: false });

async function errorFrom(call) {
  const [response] = await once(
    call.on('error', () => {}),
    'response',
  );
  expect(response.statusCode).toBe(500);
  const { Err } = await json(response);
  call.destroy();
  expect(Err.length).toBeLessThan(1000);
  return Err;
}

const withOptions = (Opts) => JSON.stringify({ Name: 'v', Opts });
const manyOptions = (count) => Object.fromEntries(Array.from({ length: count }, (_, at) => [`k${at}`, '']));
const long = (text) => text.repeat(900_000 / text.length);

test.each([
  ['a long name', JSON.stringify({ Name: long('n') }), /up to 255/],
  ['101 options', withOptions(manyOptions(101)), /101 options were given; give at most 100/],
  ['60,000 options', withOptions(manyOptions(60_000)), /at most 100/],
  ['a long key', withOptions({ [long('k')]: '' }), /is not known/],
  ['a long size', withOptions({ size: `${long('1')}x` }), /is not a size/],
  ['a long duration', withOptions({ snapshot_every: `${long('1')}x` }), /is not a duration/],
  ['a long path', withOptions({ base: long('/a') }), /does not exist|too long/],
  ['a long sshcmd', withOptions({ sshcmd: long('a@') }), /sshcmd/],
  ['deep arrays', long('['), /nests more than 8 levels/],
  ['deep objects', long('{"a":'), /nests more than 8 levels/],
])('%s is refused', async (_, body, pattern) => expect(await errorFrom(begin().end(body))).toMatch(pattern));

test('a body that is announced as too large is refused before it is sent', async () => {
  const call = begin({ 'Content-Length': 2 ** 40, Connection: 'keep-alive' });
  call.flushHeaders();
  expect(await errorFrom(call)).toMatch(/larger than 1 MiB/);
});

test('endless bodies are refused while they are still coming', async () => {
  const chunk = Buffer.alloc(65_536, ' ');
  const flood = () => {
    const call = begin({ Connection: 'keep-alive' });
    call.on('drain', () => call.write(chunk)).write(chunk);
    return errorFrom(call);
  };
  expect(await Promise.all(Array.from({ length: 16 }, flood))).toEqual(
    Array(16).fill(expect.stringMatching(/larger than 1 MiB/)),
  );
});
