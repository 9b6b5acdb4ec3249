import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import supertest from 'supertest';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startDaemon } from '../support/daemon.js';

let daemon;
beforeAll(async () => (daemon = await startDaemon()));
afterAll(() => daemon.close());

const server = () => supertest(`http+unix://${encodeURIComponent(daemon.socket)}`);
const post = (method, body) => server().post(`/VolumeDriver.${method}`).send(body);
const refused = async (call, pattern) => expect((await call.expect(500)).body.Err).toMatch(pattern);

test('Activate and Capabilities answer an empty body', async () => {
  await server()
    .post('/Plugin.Activate')
    .expect(200, { Implements: ['VolumeDriver'] });
  await post('Capabilities').expect(200, { Capabilities: { Scope: 'local' } });
});

test('a volume goes through Create, Get, List, Mount, Path, Unmount and Remove', async () => {
  const Name = 'Life.cycle_1-a';
  await post('Create', { Name }).expect(200, {});
  const { Volume } = (await post('Get', { Name }).expect(200)).body;
  expect(Volume).toMatchObject({ Name, Status: { Backend: 'dir', Health: 'ok', Holders: 0, RemoveDeletesData: true } });
  expect(Volume.CreatedAt).toMatch(/^\d{4}-\d\d-\d\dT[\d:.]+Z$/);
  expect((await post('List').expect(200)).body.Volumes).toContainEqual({ Name, CreatedAt: Volume.CreatedAt });
  await post('Path', { Name }).expect(200, { Mountpoint: '' });
  const { Mountpoint } = (await post('Mount', { Name, ID: 'a' }).expect(200)).body;
  expect(readdirSync(Mountpoint)).toEqual([]);
  await post('Path', { Name }).expect(200, { Mountpoint });
  await post('Unmount', { Name, ID: 'a' }).expect(200, {});
  await post('Remove', { Name }).expect(200, {});
  await refused(post('Get', { Name }), /^volume "Life.cycle_1-a": no such volume/);
});

test.each([[null], [{}], [undefined]])('Opts may be %j', async (Opts) => {
  await post('Create', { Name: 'forms', Opts }).expect(200, {});
  await post('Remove', { Name: 'forms' }).expect(200, {});
});

test('an unknown volume fails Get, Path and Mount, while Unmount and Remove have nothing to do', async () => {
  for (const method of ['Get', 'Path', 'Mount'])
    await refused(post(method, { Name: 'nobody', ID: 'a' }), /no such volume/);
  for (const method of ['Unmount', 'Remove']) await post(method, { Name: 'nobody', ID: 'a' }).expect(200, {});
});

test.each(['', '..', '../x', 'a/b', 'a b', '-a', '.a', 'é', 'a\n', 'a\0', 'x'.repeat(256)])(
  'the name %j is refused, and touches nothing',
  async (Name) => {
    const before = readdirSync(join(daemon.root, 'volumes'));
    await refused(post('Create', { Name }), /is not a volume name; use up to 255/);
    await refused(post('Mount', { Name, ID: 'a' }), /no such volume/);
    await post('Remove', { Name }).expect(200);
    expect(readdirSync(join(daemon.root, 'volumes'))).toEqual(before);
  },
);

test.each(['a', 'x'.repeat(255), 'constructor', 'volume.json'])('the name %s works', async (name) => {
  await daemon.create(name, { size: '16M' });
  expect(readdirSync(await daemon.mount(name))).toEqual([]);
  await daemon.unmount(name);
  await daemon.remove(name);
});

test.each([
  ['an empty retry', undefined, /must have required property 'Name'/],
  ['broken JSON', '{"Name": "a", "Opts": {"password": hunter2', /^the request is not JSON; send one JSON object$/],
  ['an array', '[]', /must be object/],
  ['a numeric name', '{"Name": 1}', /Name must be string/],
  ['nested options', '{"Name": "a", "Opts": {"size": {}}}', /Opts\/size must be/],
  ['an oversized body', JSON.stringify({ Name: 'a', Opts: { x: 'x'.repeat(2 ** 20) } }), /larger than 1 MiB/],
])('%s is a 500 with a JSON Err', (_, body, pattern) => refused(post('Create', body), pattern));

test.each(['/VolumeDriver.Create', '/VolumeDriver.Explode', '/v1/volume.import?name=..'])(
  'a client that closes its connection after %s can finish sending what was refused early',
  async (path) => {
    const body = Buffer.alloc(2 ** 21);
    const socket = connect({ path: daemon.socket, allowHalfOpen: true }).setEncoding('utf8');
    const ended = once(socket, 'end');
    socket.write(`POST ${path} HTTP/1.1\r\nHost: \r\nConnection: close\r\nContent-Length: ${body.length}\r\n\r\n`);
    expect((await once(socket, 'data'))[0]).toMatch(/^HTTP\/1.1 500 .*"Err"/s);
    await Promise.all([promisify(socket.write).call(socket, body), ended]);
    socket.destroy();
  },
);

test('an unknown path or method is a 500 with a JSON Err', async () => {
  await refused(post('Explode', {}), /not a call that this tsvol knows/);
  await refused(server().get('/VolumeDriver.List'), /every call is a POST/);
  await refused(server().post('/%zz'), /not a call/);
});

test("Docker 20.10's request, with an empty Host and no Content-Type, works on a connection that has been idle", async () => {
  const socket = connect(daemon.socket).setEncoding('utf8');
  const ask = async () => {
    socket.write('POST /VolumeDriver.Capabilities HTTP/1.1\r\nHost: \r\nContent-Length: 3\r\n\r\n{}\n');
    return (await once(socket, 'data'))[0];
  };
  expect(await ask()).toMatch(/^HTTP\/1.1 200 .*"local"/s);
  // Node would close it after 5 s.
  await sleep(6500);
  expect(await ask()).toMatch(/^HTTP\/1.1 200 /);
  socket.destroy();
});

test('each change is one line of the log, and a read is none', async () => {
  await daemon.create('logged');
  await daemon.status('logged');
  await daemon.mount('logged', 'id\nwith a newline');
  await daemon.unmount('logged', 'id\nwith a newline');
  await daemon.remove('logged');
  const messages = () =>
    daemon
      .log()
      .trim()
      .split('\n')
      .map(JSON.parse)
      .filter(({ volume }) => volume === 'logged');
  await expect.poll(() => messages().map(({ msg }) => msg)).toEqual(['created', 'mounted', 'unmounted', 'removed']);
});

test('a password reaches no log, error or status', async () => {
  const options = { type: 'cifs', device: '//127.0.0.1/share', o: 'username=me,password=hunter2' };
  await daemon.create('secret', options);
  const errors = await Promise.all([
    daemon.mount('secret').catch(String),
    daemon.create('secret', { ...options, o: 'password=hunter2' }).catch(String),
    daemon.create('other', { pasword: 'hunter2' }).catch(String),
    daemon.create('other', { o: 'password=hunter2' }).catch(String),
  ]);
  expect(errors).toEqual(Array(4).fill(expect.stringMatching(/^Error/)));
  const shown = JSON.stringify([errors, await daemon.status('secret'), await daemon.cli('ls', '--json'), daemon.log()]);
  expect(shown).toContain('username=me');
  expect(shown).not.toContain('hunter2');
});
