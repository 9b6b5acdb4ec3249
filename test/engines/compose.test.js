// Volumes as people write them for other drivers, with nothing changed but `driver:`.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { attempt, run, scratch } from '../support/commands.js';
import { DOCKER_SOCKET, startDaemon } from '../support/daemon.js';
import { startDocker } from '../support/docker.js';
import { startSshd } from '../support/sshd.js';

let daemon, docker, sshd;
beforeAll(async () => {
  [daemon, docker, sshd] = await Promise.all([startDaemon({ socket: DOCKER_SOCKET }), startDocker(), startSshd()]);
});
afterAll(async () => {
  await docker?.close();
  await daemon?.close();
  await sshd?.close();
});

const composeFile = (host) => `
version: "3.8"
services:
  app:
    image: busybox
    network_mode: none
    command: [sh, -ec, 'for volume in /v/*; do echo line >> $$volume/log; done; wc -l /v/*/log']
    volumes:
      - plain:/v/plain
      - bind:/v/bind
      - memory:/v/memory
      - persist:/v/persist
      - ontop:/v/ontop
      - volatile:/v/volatile
      - loopback:/v/loopback
      - vieux:/v/vieux
      - outside:/v/outside
volumes:
  plain:
    driver: tsvol
  bind:
    driver: tsvol
    driver_opts: { type: none, o: bind, device: ${host}/bind }
  memory:
    driver: tsvol
    driver_opts: { type: tmpfs, device: tmpfs, o: "size=4m,uid=1000" }
  persist:
    driver: tsvol
    driver_opts: { mountpoint: ${host}/not/yet/there/ }
  ontop:
    driver: tsvol
    driver_opts: { base: ${host}/base }
  volatile:
    driver: tsvol
    driver_opts: { base: ${host}/base, volatile: "true" }
  loopback:
    driver: tsvol
    driver_opts: { size: 32MiB, fs: ext4, sparse: "true", uid: 1000, gid: 1000, mode: 777 }
  vieux:
    driver: tsvol
    driver_opts:
      sshcmd: ${sshd.user}@${sshd.address}:${sshd.directory}
      port: ${sshd.port}
      password: ${sshd.password}
      allow_other: ""
      reconnect: ""
  outside:
    external: true
`;

test('up keeps what each driver would keep, and down -v deletes nothing of the user', async () => {
  const host = scratch();
  for (const name of ['bind', 'base']) mkdirSync(join(host, name));
  writeFileSync(join(host, 'base/log'), 'base\n');
  writeFileSync(join(host, 'docker-compose.yml'), composeFile(host));
  const compose = (...words) => run('docker-compose', ['--project-name=shop', ...words], { cwd: host });
  await docker.volume('outside', { size: '16M' });

  await compose('up', '--exit-code-from=app');
  await compose('down');
  const output = await compose('up', '--exit-code-from=app');
  const lines = Object.fromEntries([...output.matchAll(/(\d+) \/v\/(\w+)/g)].map(([, count, name]) => [name, +count]));
  expect(lines).toEqual({
    ...{ plain: 2, bind: 2, persist: 2, loopback: 2, vieux: 2, outside: 2 },
    ...{ memory: 1, ontop: 3, volatile: 2 },
  });

  await compose('down', '-v');
  expect(await daemon.names()).toEqual(['outside']);
  const logs = [`${host}/bind`, `${host}/not/yet/there`, sshd.directory, `${host}/base`];
  expect(logs.map((directory) => readFileSync(join(directory, 'log'), 'utf8'))).toEqual([
    ...Array(3).fill('line\nline\n'),
    'base\n',
  ]);
});

test.each([
  ['0640', 'quote it in YAML, as "0640"'],
  ['02770', 'quote it in YAML, as "02770"'],
  ['"0640"', 'mode 640'],
  ['2770', 'mode 2770'],
])('mode: %s is applied as it is written, or refused', async (mode, expected) => {
  const cwd = scratch();
  const app = `{ image: busybox, network_mode: none, command: [stat, -c, mode %a, /v], volumes: ["data:/v"] }`;
  const volumes = `{ data: { driver: tsvol, driver_opts: { mode: ${mode} } } }`;
  writeFileSync(join(cwd, 'docker-compose.yml'), `{ version: "3.8", services: { app: ${app} }, volumes: ${volumes} }`);
  const { stdout, stderr } = await attempt('docker-compose', ['--project-name=modes', 'run', '--rm', '-T', 'app'], {
    cwd,
  });
  await run('docker-compose', ['--project-name=modes', 'down', '-v'], { cwd });
  expect(stdout + stderr).toContain(expected);
});
