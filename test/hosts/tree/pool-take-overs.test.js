// Hosts come to harm under their writers, and two others fight over each of their volumes. FAULTS=long makes it 50 times.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { LONG, report, SEED, seeded } from '../../faults/settings.js';
import { adminOf } from '../../support/admin.js';
import { checkOf, startCeph } from '../../support/ceph.js';
import { until } from '../../support/commands.js';
import { faultsOf, linesOf, NUMBERED_WRITER } from '../../support/numbered-writer.js';

const WANTED = LONG ? 50 : 1;
const VOLUMES = LONG ? 20 : 8;
const signalClient = (signal) => (host) => host.mounted.client.child.kill(signal);
/** Each harm, and what ends it. */
const HARMS = {
  'cut off': [(host) => host.cut(), (host) => host.reconnect()],
  'cut off with its daemon killed': [
    (host) => host.daemon.stop('SIGKILL').then(host.cut),
    (host) => Promise.all([host.reconnect(), host.daemon.start()]),
  ],
  paused: [signalClient('SIGSTOP'), signalClient('SIGCONT')],
  'client killed': [signalClient('SIGKILL'), () => {}],
};

let ceph, pool;
let hosts = [];
beforeAll(async () => {
  ceph = await startCeph();
  pool = join(ceph.path, 'volumes');
  hosts = await Promise.all(['one', 'two', 'three', 'four'].map(ceph.startHost));
  await hosts[0].daemon.cli('pool', 'init', pool);
});
afterAll(async () => {
  await Promise.all(hosts.map((host) => host.kill()));
  await ceph?.close();
});

test('ext4 is refused, unless the pool has a volume of that name to join', async () => {
  const [one, two] = hosts;
  for (const options of [{ fs: 'ext4' }, { size: '64M' }]) {
    await expect(one.daemon.create('joined', { pool, ...options })).rejects.toThrow(/ext4 is not safe.*fs=xfs/);
  }
  await one.daemon.create('joined', { pool, size: '300M' });
  await two.daemon.create('joined', { pool, size: '64M' });
  expect(await two.daemon.cli('pool', 'ls', pool)).toMatch(/^joined +300 ?M\S* +xfs/m);
});

test('snapshots, a restore and a resize follow a volume from host to host', async () => {
  const [one, two] = hosts;
  const visit = async (host, script) => {
    const path = await host.daemon.mount('moving');
    return host.sh(`cd "$1"; ${script}`, path).finally(() => host.daemon.unmount('moving'));
  };
  await Promise.all(hosts.map(({ daemon }) => daemon.create('moving', { pool, size: '300M' })));
  await visit(one, 'echo first >file');
  await adminOf(one.daemon).snapshot('moving', 'first');
  await visit(two, 'echo second >file');
  await adminOf(two.daemon).call('volume.resize', { name: 'moving', size: '400M' });
  await adminOf(two.daemon).restore('moving', 'first');
  expect(await visit(one, 'cat file; echo $(($(df -m --output=size . | tail -1) > 300))')).toBe('first\n1');
  expect(await one.daemon.cli('files', 'moving@first')).toContain('file');
  await two.daemon.cli('pool', 'rm', pool, 'moving');
  await expect(one.daemon.mount('moving')).rejects.toThrow('it is not in the pool');
});

/** Names the volumes whose writers get nothing done while their hosts wait for the locks of others. */
async function watchBystanders(volumes) {
  const counts = () => volumes.map(({ writers }) => writers.at(-1).output().length);
  const before = await sleep(5000).then(counts);
  const after = await sleep(15_000).then(counts);
  return volumes.filter((_, at) => after[at] === before[at]).map(({ name }) => name);
}

test('take-overs lose no acknowledged write, and never have two writers', async () => {
  const random = seeded(SEED);
  // Only xfs. These hosts share a kernel, in which a btrfs cannot be mounted while its earlier mount hangs in a commit.
  const volumes = Array.from({ length: VOLUMES }, (_, at) => ({ name: `v${at}`, writers: [] }));
  const [seconds, tally, refusals] = [[], {}, []];

  async function startWriter(volume, host, path) {
    const name = `${host.name}-${volume.writers.length}`;
    const writer = { name, ...host.start(NUMBERED_WRITER, path, name) };
    volume.writers.push(writer);
    volume.host = host;
    await until(() => linesOf(writer.output()).length > 1, writer.output);
  }

  /** The loser is called off, and so may get the lock after its caller has left. */
  async function fightOver(volume, rivals) {
    const over = new AbortController();
    const winners = [];
    const tryUntilOver = async (host) => {
      while (!over.signal.aborted) {
        await host.daemon.call('Mount', { Name: volume.name, ID: 'holder' }, over.signal).then(
          ({ Mountpoint }) => (winners.push([host, Mountpoint]), over.abort()),
          (error) => (refusals.push(error.message), sleep(500)),
        );
      }
    };
    await Promise.all(rivals.map(tryUntilOver));
    expect(winners).toHaveLength(1);
    return winners[0];
  }

  for (const [at, volume] of volumes.entries()) {
    await Promise.all(hosts.map(({ daemon }) => daemon.create(volume.name, { pool, size: '300M' })));
    const host = hosts[at % hosts.length];
    await startWriter(volume, host, await host.daemon.mount(volume.name));
  }

  for (let turn = random(4); seconds.length < WANTED;) {
    const rivals = [...hosts];
    const victims = [0, 1].map(() => rivals.splice(random(rivals.length), 1)[0]);
    const moving = victims.map((victim) => volumes.filter(({ host }) => host === victim));
    const kinds = victims.map((_, at) => (moving[at].length > 0 ? Object.keys(HARMS)[turn++ % 4] : undefined));
    const bystanders = watchBystanders(volumes.filter(({ host }) => rivals.includes(host)));
    await Promise.all(
      victims.map(async (victim, at) => {
        const [kind, own] = [kinds[at], moving[at]];
        if (!kind) return;
        const old = own.map(({ writers }) => writers.at(-1));
        const began = performance.now();
        await HARMS[kind][0](victim);
        await Promise.all(
          own.map(async (volume) => {
            const won = await fightOver(volume, rivals);
            seconds.push((performance.now() - began) / 1000);
            await startWriter(volume, ...won);
          }),
        );
        tally[kind] = (tally[kind] ?? 0) + own.length;

        await HARMS[kind][1](victim);
        await Promise.all(old.map(({ exited }) => exited));
        for (const { name } of own) {
          await expect.poll(() => victim.daemon.status(name), { timeout: 60_000 }).toMatchObject({ Health: 'dead' });
          await victim.daemon.unmount(name);
        }
        await victim.remount();
      }),
    );
    expect(await bystanders, 'writers that stood still').toEqual([]);
  }

  let lines = 0;
  for (const { name, host, writers } of volumes) {
    await writers.at(-1).stop();
    const log = await host.sh('cat "$1"/log', await host.daemon.mount(name, 'reader'));
    const acknowledged = writers.flatMap((writer) => linesOf(writer.output()));
    const order = writers.map((writer) => writer.name);
    expect(faultsOf(log, order, acknowledged), name).toEqual([]);
    lines += acknowledged.length;
    await Promise.all(['reader', 'holder'].map((id) => host.daemon.unmount(name, id)));
  }
  // Every host can mount afresh what it once lost, and no late lock has been kept.
  for (const { name, writers } of volumes) {
    const { daemon, sh } = hosts.find((host) => writers[0].name.startsWith(host.name));
    await daemon.mount(name);
    await daemon.unmount(name);
    await sh(checkOf('xfs'), join(pool, 'volumes', name));
  }
  expect(refusals.filter((text) => /held by the host "/.test(text))).not.toEqual([]);
  seconds.sort((one, other) => one - other);
  const [least, middle, most] = [0, seconds.length >> 1, -1].map((at) => seconds.at(at).toFixed(1));
  const kinds = [...new Set(refusals.map((text) => text.replace(/"[^"]*"|\d+/g, '_').split(';')[0]))];
  report(
    `${seconds.length} take-overs ${JSON.stringify(tally)} in ${least} to ${most} s, median ${middle}; ${lines} acknowledged writes; refusals: ${kinds.join(' | ')}`,
  );
}, 1_800_000);
