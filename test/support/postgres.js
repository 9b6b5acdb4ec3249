import { chmodSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { run, scratch, start, until } from './commands.js';

export const BIN = join('/usr/lib/postgresql', readdirSync('/usr/lib/postgresql').sort().at(-1), 'bin');
export const NOBODY = { uid: 65534, gid: 65534, cwd: '/' };
export const TOTALS = `select (select sum(abalance) from pgbench_accounts), (select sum(tbalance) from pgbench_tellers),
  (select sum(bbalance) from pgbench_branches), sum(delta), count(*) from pgbench_history`;

/** Binds the volume where a user other than root can reach it, as an engine does. */
export async function startPostgres(daemon, name, { fresh = false } = {}) {
  const [data, sockets] = [scratch(), scratch()];
  chmodSync(sockets, 0o777);
  await run('mount', ['--bind', await daemon.mount(name), data]);
  if (fresh) await run(join(BIN, 'initdb'), ['--no-sync', '--no-locale', '-U', 'test', data], NOBODY);
  // Without a process namespace of its own, the clone would take its origin's server for its own.
  else rmSync(join(data, 'postmaster.pid'), { force: true });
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

/** Transactions a second. */
export async function rateOf(server, clients, seconds) {
  const { stdout, stderr } = await server.pgbench('--no-vacuum', `--client=${clients}`, `--time=${seconds}`).finished;
  const rate = Number(/^tps = ([\d.]+)/m.exec(stdout)?.[1]);
  if (!(rate > 0)) throw new Error(`pgbench gave no rate: ${stderr}`);
  return rate;
}
