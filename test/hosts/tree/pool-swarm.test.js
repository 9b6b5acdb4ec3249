// PostgreSQL under pgbench follows its task through a Swarm, on real CephFS.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { checkOf, startCeph } from '../../support/ceph.js';
import { until } from '../../support/commands.js';
import { CLIENTS, startPoolSwarm } from '../../support/pool-swarm.js';

let ceph, swarm;
beforeAll(async () => {
  ceph = await startCeph();
  swarm = await startPoolSwarm(ceph);
}, 300_000);
afterAll(async () => {
  await swarm?.close();
  await ceph?.close();
});

/** Harms a worker under load, and compares what the manager then has with what pgbench was told. */
async function expectMove(worker, what, harm) {
  const before = (await worker.totals()).at(-1);
  const load = worker.pgbench('--no-vacuum', `--client=${CLIENTS}`, '--time=600');
  await until(async () => (await worker.totals()).at(-1) > before + 100);
  const seconds = await swarm.timeMove(harm);
  const acknowledged = Number(/actually processed: (\d+)/.exec((await load.finished).stdout)[1]);
  const [accounts, tellers, branches, deltas, count] = await swarm.manager.totals();
  expect([accounts, tellers, branches]).toEqual([deltas, deltas, deltas]);
  expect(acknowledged).toBeGreaterThan(90);
  expect(count - before).toBeGreaterThanOrEqual(acknowledged);
  expect(count - before).toBeLessThanOrEqual(acknowledged + CLIENTS);
  process.stdout.write(`${what}: moved in ${seconds.toFixed(1)} s, with ${acknowledged} transactions\n`);
}

test('a database keeps every transaction when its node is drained, killed, and cut off', async () => {
  const { manager, first, pool } = swarm;
  await expectMove(first, 'drained', () => swarm.drain(first));

  await swarm.moveTo(first);
  let starting;
  await expectMove(first, 'killed', async () => {
    await first.kill();
    starting = swarm.addWorker('worker2');
  });

  const second = await starting;
  await swarm.moveTo(second);
  await expectMove(second, 'cut off', second.cut);
  const totals = await manager.totals();
  await second.reconnect();
  await until(async () => (await second.docker.cli('ps', '-q')) === '', undefined, 120_000);
  expect(await manager.totals()).toEqual(totals);
  expect(await manager.daemon.cli('pool', 'ls', pool)).toMatch(/^pg +512 ?M\S* +xfs +manager /m);

  await manager.docker.cli('service', 'rm', 'db');
  await expect.poll(() => manager.daemon.cli('pool', 'ls', pool), { interval: 500 }).toMatch(/xfs +- +-$/);
  await manager.sh(checkOf('xfs'), `${pool}/volumes/pg`);
}, 600_000);
