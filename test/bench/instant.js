// What a database of 5 GiB feels of instant snapshots.
import { statfsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { adminOf } from '../support/admin.js';
import { scratch, sh } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { NOBODY, rateOf, startPostgres } from '../support/postgres.js';
import { interleave, printFigure, printRatio } from './measure.js';

const SCALE = 340;
const KEPT = 24;

export default async function instant() {
  const daemon = await startDaemon({ env: { TSVOL_TRASH: '0' } });
  const admin = adminOf(daemon);
  await daemon.create('plain', { size: '8G', uid: NOBODY.uid, gid: NOBODY.gid, mode: '700' });
  const first = await startPostgres(daemon, 'plain', { fresh: true });
  await first.pgbench('--initialize', '--init-steps=dtGp', `--scale=${SCALE}`).exited;
  await first.stop();
  await daemon.cli('clone', 'plain', 'instant', '-o', 'instant_snapshots=true');
  const servers = { plain: await startPostgres(daemon, 'plain'), instant: await startPostgres(daemon, 'instant') };
  const [bytes] = await servers.instant.query("select pg_database_size('postgres')");

  async function compare(title) {
    for (const clients of [1, 8]) {
      const contender = (name) => () => rateOf(servers[name], clients, 3);
      const rates = await interleave(
        3,
        { plain: contender('plain'), instant: contender('instant') },
        { warmUp: false },
      );
      printRatio(`pgbench, ${clients} clients, ${title}`, 'tps', rates.instant, ['plain loop', rates.plain], {
        atLeast: 0.85,
      });
    }
  }

  await compare('instant_snapshots');
  await servers.instant.query('checkpoint');
  const free = () =>
    sh('sync')
      .then(() => statfsSync(daemon.root))
      .then(({ bfree, bsize }) => bfree * bsize);
  const before = await free();
  await admin.snapshot('instant');
  printFigure('A snapshot of unchanged data', '% of it', (100 * (before - (await free()))) / bytes, { atMost: 1 });

  const logs = scratch();
  const load = servers.instant.pgbench(
    '--no-vacuum',
    '--client=8',
    '--time=3600',
    '--log',
    '--aggregate-interval=1',
    `--log-prefix=${logs}/log`,
  );
  for (let count = 1; count < KEPT; count++) {
    await sleep(1000);
    await admin.snapshot('instant');
  }
  await sleep(1000);
  // Unlike a signal, this lets it write its log out.
  await servers.instant.query(
    "select count(pg_terminate_backend(pid)) from pg_stat_activity where application_name = 'pgbench'",
  );
  await load.exited;
  const longest = Number(await sh('cut -d" " -f6 "$1"/log* | sort -n | tail -1', logs)) / 1000;
  printFigure(`The longest transaction during ${KEPT - 1} snapshots under pgbench`, 'ms', longest, { atMost: 2000 });
  await compare(`with ${KEPT} snapshots`);
  for (const server of Object.values(servers)) await server.stop();
  await daemon.close();
}
