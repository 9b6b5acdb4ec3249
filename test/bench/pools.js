// A database on a pool volume in CephFS, and the time that Swarm takes to move it.
import { chownSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { SESSION_TIMEOUT, startCeph } from '../support/ceph.js';
import { startDaemon } from '../support/daemon.js';
import { startPoolSwarm } from '../support/pool-swarm.js';
import { NOBODY, rateOf, startPostgres } from '../support/postgres.js';
import { interleave, median, printFigure, printRatio } from './measure.js';

export default async function pools() {
  const ceph = await startCeph();
  await compareRates(ceph);
  await timeMoves(ceph);
  await ceph.close();
}

async function compareRates(ceph) {
  const [mounted, daemon] = await Promise.all([ceph.mount(), startDaemon()]);
  const [pool, plain] = [join(ceph.path, 'pool'), join(ceph.path, 'plain')];
  await daemon.cli('pool', 'init', pool);
  await daemon.create('db', { pool, size: '1G', uid: NOBODY.uid, gid: NOBODY.gid, mode: '700' });
  mkdirSync(plain, 0o700);
  chownSync(plain, NOBODY.uid, NOBODY.gid);
  const servers = {
    pooled: await startPostgres(daemon, 'db', { fresh: true }),
    direct: await startPostgres({ mount: () => plain, unmount() {} }, 'db', { fresh: true }),
  };
  for (const server of Object.values(servers)) await server.pgbench('--initialize', '--scale=10').exited;
  for (const clients of [1, 8]) {
    const contender = (name) => () => rateOf(servers[name], clients, 3);
    const rates = await interleave(3, { pooled: contender('pooled'), direct: contender('direct') }, { warmUp: false });
    printRatio(`pgbench, ${clients} clients, in a pool`, 'tps', rates.pooled, ['directly on CephFS', rates.direct]);
  }
  for (const server of Object.values(servers)) await server.stop();
  await daemon.close();
  await mounted.unmount();
}

async function timeMoves(ceph) {
  const swarm = await startPoolSwarm(ceph);
  const { first: worker } = swarm;
  async function underLoad(harm) {
    const load = worker.pgbench('--no-vacuum', '--client=2', '--time=600');
    await new Promise((resolve) => setTimeout(resolve, 1000));
    return swarm.timeMove(harm).finally(load.stop);
  }
  const drains = [];
  for (let round = 0; round < 3; round++) {
    drains.push(await underLoad(() => swarm.drain(worker)));
    await swarm.moveTo(worker);
  }
  printFigure('Moving a database on a drain', 's', median(drains), { atMost: 5 });
  printFigure('Moving it after a cut', 's', await underLoad(worker.cut), { atMost: SESSION_TIMEOUT + 15 });
  await swarm.close();
}
