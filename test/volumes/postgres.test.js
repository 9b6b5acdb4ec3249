// The proof that a snapshot of a database in use is one point in time.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { until } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { startPostgres, TOTALS } from '../support/postgres.js';

let daemon;
beforeAll(async () => (daemon = await startDaemon({ env: { TSVOL_TRASH: '0' } })));
afterAll(() => daemon.close());

test.each(['ext4', 'xfs', 'btrfs'])(
  'on %s, the balances of a clone taken under pgbench agree',
  async (fs) => {
    await daemon.create(fs, { fs, size: '1G', sparse: 'true', uid: '65534', gid: '65534', mode: '700' });
    const origin = await startPostgres(daemon, fs, { fresh: true });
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
    const clone = await startPostgres(daemon, `${fs}-clone`);
    const [accounts, tellers, branches, history, transactions] = await clone.query(TOTALS);
    await Promise.all([origin.stop(), clone.stop()]);

    expect([tellers, branches, history]).toEqual([accounts, accounts, accounts]);
    expect(transactions).toBeGreaterThanOrEqual(before);
    expect(transactions).toBeLessThanOrEqual(after + 4);
  },
  300_000,
);
