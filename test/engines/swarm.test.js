// Two engines, each a machine of its own with its own tsvol, and an SSH server that both can reach.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { run, sh, start, until } from '../support/commands.js';
import { DOCKER_SOCKET, startDaemon } from '../support/daemon.js';
import { startDocker } from '../support/docker.js';
import { startSshd } from '../support/sshd.js';

const NETWORK = '10.99.0';
const closers = [];
let sshd, manager, worker;

/** A network, a /run and a host name, plugged into the private host's bridge. */
async function startMachine(name, number) {
  const script = `hostname ${name}; mount -t tmpfs tmpfs /run; mount --make-rshared /; echo ready; exec sleep 1d`;
  const keeper = start('unshare', ['--net', '--mount', '--uts', 'sh', '-ec', script]);
  closers.push(keeper.stop);
  await until(() => keeper.output().includes('ready'), keeper.output);
  const wrapper = ['nsenter', `--target=${keeper.child.pid}`, '--net', '--mount', '--uts'];
  const address = `${NETWORK}.${number}`;
  await sh(
    `ip link add ${name} type veth peer name eth0 netns $1; ip link set ${name} master lan up`,
    keeper.child.pid,
  );
  const plugIn = `ip link set lo up; ip address add ${address}/24 dev eth0; ip link set eth0 up`;
  await run('nsenter', [...wrapper.slice(1), 'sh', '-ec', plugIn]);

  const daemon = await startDaemon({ wrapper, socket: `/proc/${keeper.child.pid}/root${DOCKER_SOCKET}` });
  closers.push(daemon.close);
  const docker = await startDocker({ wrapper });
  closers.push(async () => {
    await docker.tryCli('swarm', 'leave', '--force');
    await docker.close();
  });
  // A node offers Swarm only the drivers that its engine has met.
  await docker.cli('volume', 'ls');
  return { address, daemon, docker };
}

beforeAll(async () => {
  await sh(`ip link add lan type bridge; ip address add ${NETWORK}.1/24 dev lan; ip link set lan up`);
  sshd = await startSshd({ address: `${NETWORK}.1` });
  closers.push(sshd.close);
  [manager, worker] = await Promise.all([startMachine('manager', 2), startMachine('worker', 3)]);
  await manager.docker.cli('swarm', 'init', `--advertise-addr=${manager.address}`);
  const token = await manager.docker.cli('swarm', 'join-token', '--quiet', 'worker');
  await worker.docker.cli('swarm', 'join', `--token=${token}`, `${manager.address}:2377`);
});
afterAll(async () => {
  for (const close of closers.reverse()) await close();
});

test('a task whose node is drained carries on with its data on the other node', async () => {
  const setNode = (name, availability) => manager.docker.cli('node', 'update', `--availability=${availability}`, name);
  const log = () => readFileSync(join(sshd.directory, 'log'), 'utf8').trim().split('\n');
  const expectWriter = (node) =>
    until(() => log().at(-1).endsWith(node)).catch(async (cause) => {
      throw new Error(await manager.docker.cli('service', 'ps', '--no-trunc', 'counter'), { cause });
    });
  const options = Object.entries(sshd.options()).map(([key, value]) => `volume-opt=${key}=${value}`);
  // Each line is numbered from what the task reads in the volume.
  const script = `touch /data/log; while true; do echo "$(wc -l < /data/log) $NODE" >> /data/log; sleep 0.2; done`;

  await setNode('manager', 'drain');
  await manager.docker.cli(
    ...['service', 'create', '--detach', '--name=counter', '--network=host', '--no-resolve-image'],
    ...['--stop-signal=KILL', '--restart-delay=0s', '--env=NODE={{.Node.Hostname}}'],
    `--mount=src=shared,dst=/data,volume-driver=tsvol,${options.join(',')}`,
    ...['busybox', 'sh', '-ec', script],
  );
  await expectWriter('worker');
  expect(await manager.daemon.names()).toEqual([]);

  await setNode('manager', 'active');
  await setNode('worker', 'drain');
  await expectWriter('manager');
  await expect.poll(() => worker.daemon.status('shared')).toMatchObject({ Backend: 'sshfs', Holders: 0 });

  await manager.docker.cli('service', 'rm', 'counter');
  await expect.poll(() => manager.daemon.status('shared')).toMatchObject({ Backend: 'sshfs', Holders: 0 });
  const lines = log().map((line) => line.split(' '));
  expect(lines.map(([number]) => Number(number))).toEqual([...lines.keys()]);
  expect([...new Set(lines.map(([, node]) => node))]).toEqual(['worker', 'manager']);
});
