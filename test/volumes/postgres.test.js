// The proof that a snapshot of a database in use is one point in time.
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { adminOf } from '../support/admin.js';
import { sh, start, until } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { startPostgres, TOTALS } from '../support/postgres.js';
import { scratchDisk } from '../support/volumes.js';

let daemon;
beforeAll(async () => (daemon = await startDaemon({ env: { TSVOL_TRASH: '0' } })));
afterAll(() => daemon.close());

const OWNER = { uid: '65534', gid: '65534', mode: '700' };

test.each(['ext4', 'xfs', 'btrfs', 'instant'])(
  'on %s, the balances of a clone taken under pgbench agree',
  async (fs) => {
    const kind = fs === 'instant' ? { instant_snapshots: 'true' } : { fs };
    await daemon.create(fs, { ...kind, size: '1G', sparse: 'true', ...OWNER });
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

test(
  'when the disk fills under a database, Health warns, its scheduled snapshots go, and it goes on',
  { timeout: 300_000 },
  async () => {
    const disk = await scratchDisk('ext4', '2G');
    const own = await startDaemon({ root: join(disk.path, 'root'), env: { TSVOL_TRASH: '0' } });
    const admin = adminOf(own);
    await own.create('db', { size: '1G', snapshot_every: '2s', ...OWNER });
    const server = await startPostgres(own, 'db', { fresh: true });
    expect(await server.pgbench('--initialize').exited).toBe(0);
    const load = server.pgbench('--client=2', '--time=600');
    const committed = async () => (await server.query('select count(*) from pgbench_history'))[0];
    await until(async () => (await admin.snapshots('db')).length >= 3);

    await sh('fallocate -l $(($(stat -fc "%a * %S" "$1") - 200 * 2 ** 20)) "$1/most"', disk.path);
    await expect
      .poll(() => own.status('db'))
      .toMatchObject({ Health: 'warning', Problem: expect.stringMatching(/disk under it/) });
    // Whatever is given back is taken at once.
    const filler = start('sh', ['-c', 'while :; do cat /dev/zero >> "$0/rest"; sleep 0.05; done', disk.path], {
      detached: true,
    });
    const [before, taken] = [await committed(), (await admin.snapshots('db')).map(({ snapshot }) => snapshot)];
    await until(async () => !(await admin.snapshots('db')).some(({ snapshot }) => taken.includes(snapshot)), own.log);
    await server.query('checkpoint');
    const pruned = await committed();
    await until(async () => (await committed()) > pruned + 500, load.output);
    process.kill(-filler.child.pid, 'SIGKILL');

    expect([load.child.exitCode, pruned > before]).toEqual([null, true]);
    await load.stop();
    const [accounts, ...others] = (await server.query(TOTALS)).slice(0, 4);
    expect(others).toEqual([accounts, accounts, accounts]);
    await server.stop();
    await own.close();
    await disk.unmount();
  },
);
