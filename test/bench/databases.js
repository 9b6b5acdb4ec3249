import { chownSync } from 'node:fs';
import { scratch } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { NOBODY, rateOf, startPostgres } from '../support/postgres.js';
import { interleave, printRatio } from './measure.js';

const LOOP_TARGETS = { 1: 0.85, 8: 0.95 };

export default async function databases() {
  const daemon = await startDaemon({ env: { TSVOL_TRASH: '0' } });
  const volumes = {
    dir: {},
    overlay: { base: scratch() },
    ...Object.fromEntries(['ext4', 'xfs', 'btrfs'].map((fs) => [fs, { size: '2G', fs }])),
    instant: { size: '2G', instant_snapshots: 'true' },
  };
  // A volume of Docker's local driver is a directory of the host, bound into the container.
  const directory = scratch();
  chownSync(directory, NOBODY.uid, NOBODY.gid);
  const servers = { local: await startPostgres({ mount: () => directory, unmount() {} }, 'local', { fresh: true }) };
  for (const [name, options] of Object.entries(volumes)) {
    await daemon.create(name, { ...options, uid: NOBODY.uid, gid: NOBODY.gid, mode: '700' });
    servers[name] = await startPostgres(daemon, name, { fresh: true });
  }
  for (const server of Object.values(servers)) {
    await server.pgbench('--initialize', '--scale=10').exited;
    await server.query('checkpoint');
  }
  for (const clients of [1, 8]) {
    const contenders = Object.entries(servers).map(([name, server]) => [name, () => rateOf(server, clients, 3)]);
    const rates = await interleave(9, Object.fromEntries(contenders), { warmUp: false });
    for (const name of Object.keys(volumes)) {
      const atLeast = name === 'ext4' ? LOOP_TARGETS[clients] : undefined;
      printRatio(`pgbench, ${clients} clients: ${name}`, 'tps', rates[name], ['local', rates.local], { atLeast });
    }
  }
  for (const server of Object.values(servers)) await server.stop();
  await daemon.close();
}
