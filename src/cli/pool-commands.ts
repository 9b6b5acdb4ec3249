import { resolve } from 'node:path';
import type { Command } from 'commander';
import type { PoolVolume, RemovedVolume } from '../backends/loop/pool/admin.js';
import type { PoolKind } from '../backends/loop/pool/fencing.js';
import { table } from '../common/table.js';
import { formatSize } from '../common/units.js';
import { ask } from './daemon.js';
import { localTime, print, warn } from './output.js';

interface Listing {
  volumes: PoolVolume[];
  trash: RemovedVolume[];
}

const REACH = { local: 'on a local disk, for this host alone', cephfs: 'on CephFS', nfs4: 'on NFSv4' };

export function addPoolCommands(program: Command): void {
  const pool = program
    .command('pool')
    .description('keep loop volumes on another disk, or where several hosts reach them');

  pool
    .command('init <dir>')
    .description('make a pool of an empty or new directory')
    .action(async (directory: string, _flags: unknown, command: Command) => {
      const reply = await ask<{ pool: string; filesystem: PoolKind }>(command, 'pool.init', {
        pool: resolve(directory),
      });
      print(command, reply, (made) => `${made.pool} is a pool ${REACH[made.filesystem]}`);
    });

  pool
    .command('ls <dir>')
    .alias('list')
    .description("list a pool's volumes with their sizes and holders, and its trash")
    .action(async (directory: string, _flags: unknown, command: Command) => {
      const reply = await ask<Listing>(command, 'pool.list', { pool: resolve(directory) });
      warn(reply.volumes.flatMap(({ name, problem }) => (problem === undefined ? [] : `${name}: ${problem}`)));
      print(command, reply, describeListing);
    });

  pool
    .command('rm <dir> <name>')
    .alias('remove')
    .description("move a volume that no host has to the pool's trash")
    .action(async (directory: string, name: string, _flags: unknown, command: Command) => {
      await ask(command, 'pool.remove', { pool: resolve(directory), name });
      print(command, { name }, () => name);
    });

  pool
    .command('restore <dir> <name>')
    .description("bring a volume back from the pool's trash")
    .action(async (directory: string, name: string, _flags: unknown, command: Command) => {
      await ask(command, 'pool.restore', { pool: resolve(directory), name });
      print(command, { name }, () => name);
    });
}

function describeListing({ volumes, trash }: Listing): string {
  const sizeOf = (bytes?: number): string | undefined => (bytes === undefined ? undefined : formatSize(bytes));
  const present = table(
    ['NAME', 'SIZE', 'FS', 'HOLDER', 'SINCE'],
    volumes.map(({ name, sizeBytes, fs, holder, heldSince }) => [
      name,
      sizeOf(sizeBytes),
      fs,
      holder,
      localTime(heldSince),
    ]),
  );
  if (trash.length === 0) return present;
  const removed = table(
    ['IN THE TRASH', 'SIZE', 'REMOVED', 'EXPIRES'],
    trash.map(({ name, sizeBytes, removedAt, expiresAt }) => [
      name,
      sizeOf(sizeBytes),
      localTime(removedAt),
      localTime(expiresAt),
    ]),
  );
  return `${present}\n\n${removed}`;
}
