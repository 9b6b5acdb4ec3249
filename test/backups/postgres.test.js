// The proof that a database outlives its host.
import { expect, test } from 'vitest';
import { sh, until } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { startPostgres, TOTALS } from '../support/postgres.js';
import { quickRepository } from '../support/restic.js';

test('PostgreSQL, backed up under pgbench, starts on a new root, and its balances agree', async () => {
  const repository = quickRepository();
  const lost = await startDaemon();
  const options = { size: '1G', sparse: 'true', snapshot_max_freeze: '1m', ...repository.options };
  await lost.create('pg', options);
  // The volume has no option for its owner, so that must come from the backup.
  await sh('chown 65534:65534 "$1"', await lost.mount('pg', 'setup'));
  const origin = await startPostgres(lost, 'pg', { fresh: true });
  await lost.unmount('pg', 'setup');
  expect(await origin.pgbench('--initialize').exited).toBe(0);
  await lost.cli('backup', 'create', 'pg');

  const load = origin.pgbench('--client=4', '--rate=200', '--time=600');
  const committed = async () => (await origin.query('select count(*) from pgbench_history'))[0];
  await until(async () => (await committed()) > 200);
  const before = await committed();
  const made = JSON.parse(await lost.cli('backup', 'create', 'pg', '--json'));
  const after = await committed();
  await load.stop();
  await origin.stop();
  expect(made.pointInTime).toBe(true);
  expect(made.filesRead).toBeLessThan(made.files / 10);

  await until(async () => (await lost.call('Get', { Name: 'pg' })).Volume.Mountpoint === undefined);
  await lost.stop();
  await sh('rm -r --one-file-system "$1"', lost.root);
  const daemon = await startDaemon();
  await daemon.cli('backup', 'restore', 'pg', ...repository.flags);
  const restored = await startPostgres(daemon, 'pg');
  const [accounts, tellers, branches, history, transactions] = await restored.query(TOTALS);
  await restored.stop();
  await daemon.close();

  expect([tellers, branches, history]).toEqual([accounts, accounts, accounts]);
  expect(transactions).toBeGreaterThanOrEqual(before);
  expect(transactions).toBeLessThan(after);
}, 300_000);
