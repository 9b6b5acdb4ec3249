// A Swarm whose one service is PostgreSQL on a pool volume in CephFS. The manager stays up, and workers come to harm.
import { join } from 'node:path';
import { run, start, until } from './commands.js';
import { startDocker } from './docker.js';
import { BIN, TOTALS } from './postgres.js';

export const CLIENTS = 2;

const SERVE = `[ -e /data/PG_VERSION ] || ${BIN}/initdb --no-locale --wal-segsize=1 -U test /data
  echo 'host all all all trust' > /data/pg_hba.conf
  exec ${BIN}/postgres -D /data -h '*' -k '' -c max_wal_size=32MB -c dynamic_shared_memory_type=sysv`;

export async function startPoolSwarm(ceph) {
  const pool = join(ceph.path, 'volumes');
  const nodes = [];
  async function startNode(name) {
    const node = await ceph.startHost(name);
    nodes.push(node);
    node.docker = await startDocker({ wrapper: node.wrapper });
    // A node offers Swarm only the drivers that its engine has met.
    await node.docker.cli('volume', 'ls');
    const connection = `host=${node.address} user=test dbname=postgres connect_timeout=2 tcp_user_timeout=3000 keepalives_idle=1 keepalives_interval=1`;
    node.totals = async () => (await run(join(BIN, 'psql'), ['-Atc', TOTALS, connection])).split('|').map(Number);
    node.pgbench = (...words) => start(join(BIN, 'pgbench'), [...words, connection]);
    node.isServing = () => run(join(BIN, 'pg_isready'), ['-d', connection]);
    return node;
  }

  const [manager, first] = await Promise.all([startNode('manager'), startNode('worker1')]);
  const { cli } = manager.docker;
  await manager.daemon.cli('pool', 'init', pool);
  await cli('swarm', 'init', `--advertise-addr=${manager.address}`);
  const token = await cli('swarm', 'join-token', '--quiet', 'worker');
  const enlist = (node) => node.docker.cli('swarm', 'join', `--token=${token}`, `${manager.address}:2377`);
  const setNode = (node, availability) => cli('node', 'update', `--availability=${availability}`, node.name);
  async function awaitServer(node) {
    const paced = () => new Promise((resolve) => setTimeout(resolve, 100)).then(node.isServing);
    await until(paced, () => `PostgreSQL on ${node.name}`, 150_000).catch(async (cause) => {
      throw new Error(`${await cli('service', 'ps', '--no-trunc', 'db')}\n${node.daemon.log()}`, { cause });
    });
  }

  await enlist(first);
  await setNode(manager, 'drain');
  const options = [`pool=${pool}`, 'size=512M', 'uid=65534', 'gid=65534', 'mode=700'];
  await cli(
    ...['service', 'create', '--detach', '--name=db', '--network=host', '--no-resolve-image', '--user=65534:65534'],
    ...['--stop-signal=INT', '--restart-delay=1s'],
    ...['/usr', '/lib', '/lib64', '/etc/passwd'].map((path) => `--mount=type=bind,src=${path},dst=${path},ro`),
    `--mount=src=pg,dst=/data,volume-driver=tsvol,${options.map((option) => `volume-opt=${option}`).join(',')}`,
    ...['busybox', 'sh', '-ec', SERVE],
  );
  await awaitServer(first);
  await setNode(manager, 'active');
  const { code, stderr } = await first.pgbench('--initialize', '--scale=1').finished;
  if (code !== 0) throw new Error(stderr);

  return {
    pool,
    manager,
    first,
    drain: (node) => setNode(node, 'drain'),
    async addWorker(name) {
      const node = await startNode(name);
      await enlist(node);
      await setNode(node, 'drain');
      return node;
    },
    /** Does `harm`, and returns the seconds until the manager's PostgreSQL takes connections. */
    async timeMove(harm) {
      const began = performance.now();
      await harm();
      await awaitServer(manager);
      return (performance.now() - began) / 1000;
    },
    async moveTo(worker) {
      await setNode(worker, 'active');
      await setNode(manager, 'drain');
      await awaitServer(worker);
      await setNode(manager, 'active');
    },
    close: () => Promise.all(nodes.map((node) => node.kill())),
  };
}
