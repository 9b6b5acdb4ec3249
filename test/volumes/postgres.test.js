// The proof that a snapshot of a database in use is one point in time.
import { chmodSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { run, scratch, start, until } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';

const BIN = join('/usr/lib/postgresql', readdirSync('/usr/lib/postgresql').sort().at(-1), 'bin');
const NOBODY = { uid: 65534, gid: 65534, cwd: '/' };
const TOTALS = `select (select sum(abalance) from pgbench_accounts), (select sum(tbalance) from pgbench_tellers),
  (select sum(bbalance) from pgbench_branches), sum(delta), count(*) from pgbench_history`;

let daemon;
beforeAll(async () => (daemon = await startDaemon({ env: { TSVOL_TRASH: '0' } })));
afterAll(() => daemon.close());

/** Binds the volume where a user other than root can reach it, as an engine does. */
async function startPostgres(name, { fresh = false } = {}) {
  const [data, sockets] = [scratch(), scratch()];
  chmodSync(sockets, 0o777);
  await run('mount', ['--bind', await daemon.mount(name), data]);
  if (fresh) await run(join(BIN, 'initdb'), ['--no-sync', '--no-locale', '-U', 'test', data], NOBODY);
  // Without a process namespace of its own, the clone would take its origin's server for its own.
  else rmSync(join(data, 'postmaster.pid'));
  const server = start(join(BIN, 'postgres'), ['-D', data, '-k', sockets, '-h', ''], NOBODY);
  const connection = ['-h', sockets, '-U', 'test', 'postgres'];
  const query = async (sql) => (await run(join(BIN, 'psql'), ['-Atc', sql, ...connection])).split('|').map(Number);
  await until(() => query('select 1'), server.output);
  return {
    query,
    pgbench: (...words) => start(join(BIN, 'pgbench'), [...words, ...connection]),
    async stop() {
      await server.stop('SIGINT');
      await run('umount', [data]);
      await daemon.unmount(name);
    },
  };
}

test.each(['ext4', 'xfs', 'btrfs'])(
  'on %s, the balances of a clone taken under pgbench agree',
  async (fs) => {
    await daemon.create(fs, { fs, size: '1G', sparse: 'true', uid: '65534', gid: '65534', mode: '700' });
    const origin = await startPostgres(fs, { fresh: true });
    expect(await origin.pgbench('--initialize').exited).toBe(0);
    const load = origin.pgbench('--client=4', '--time=600');
    const committed = async () => (await origin.query('select count(*) from pgbench_history'))[0];
    await until(async () => (await committed()) > 200);

    const before = await committed();
    await daemon.cli('snapshot', 'create', fs, 'live', '--max-freeze', '1m');
    const after = await committed();
    await until(async () => (await committed()) > after + 50);
    await load.stop();
    await daemon.create(`${fs}-clone`, { from: `${fs}@live` });
    const clone = await startPostgres(`${fs}-clone`);
    const [accounts, tellers, branches, history, transactions] = await clone.query(TOTALS);
    await Promise.all([origin.stop(), clone.stop()]);

    expect([tellers, branches, history]).toEqual([accounts, accounts, accounts]);
    expect(transactions).toBeGreaterThanOrEqual(before);
    expect(transactions).toBeLessThanOrEqual(after + 4);
  },
  300_000,
);
