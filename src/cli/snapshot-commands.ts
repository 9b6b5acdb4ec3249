import type { Command } from 'commander';
import { table } from '../common/table.js';
import { formatSize } from '../common/units.js';
import type { SnapshotInfo } from '../server/snapshot-routes.js';
import { ask, askWithProgress } from './daemon.js';
import { maxFreezeFlag } from './option-flag.js';
import { localTime, note, print } from './output.js';

export function addSnapshotCommands(program: Command): void {
  const snapshots = program.command('snapshot').description('create, list, restore and remove snapshots');

  snapshots
    .command('create <volume> [name]')
    .description('take a snapshot, named after the time by default')
    .addOption(maxFreezeFlag())
    .action(async (volume: string, given: string | undefined, flags: { maxFreeze?: string }, command: Command) => {
      const taken = await askWithProgress<SnapshotInfo>(command, 'snapshot.create', {
        ...split(volume, given),
        ...flags,
      });
      if (!taken.pointInTime) note(`${taken.volume} was in use, so this snapshot is not a single point in time.`);
      print(command, taken, ({ snapshot }) => snapshot);
    });

  snapshots
    .command('ls [volume]')
    .alias('list')
    .description('list snapshots, oldest first')
    .action(async (name: string | undefined, _flags: unknown, command: Command) => {
      print(
        command,
        await ask<{ snapshots: SnapshotInfo[] }>(command, 'snapshot.list', { name, measure: true }),
        (reply) =>
          table(
            ['VOLUME', 'SNAPSHOT', 'CREATED', 'KIND', 'POINT IN TIME', 'COST'],
            reply.snapshots.map(({ volume, snapshot, createdAt, kind = 'damaged', pointInTime, bytes }) => {
              return [
                volume,
                snapshot,
                localTime(createdAt),
                kind,
                pointInTime ? 'yes' : 'no',
                bytes === undefined ? undefined : formatSize(bytes),
              ];
            }),
          ),
      );
    });

  snapshots
    .command('restore <volume> [snapshot]')
    .description('put an unused volume back to a snapshot, first taking one of what it has now')
    .option('--no-safety-snapshot', 'give up what it has now, as when there is no room to keep it')
    .action(async (volume: string, given: string | undefined, flags: { safetySnapshot: boolean }, command: Command) => {
      const { name, snapshot } = requireSnapshot(command, volume, given);
      const reply = await askWithProgress<{ replaced?: string }>(command, 'snapshot.restore', {
        name,
        snapshot,
        ...flags,
      });
      const kept = reply.replaced === undefined ? '' : ` What it held is in ${name}@${reply.replaced}.`;
      print(command, reply, () => `${name} is back at ${snapshot}.${kept}`);
    });

  snapshots
    .command('rm <volume> [snapshot]')
    .alias('remove')
    .description('remove a snapshot')
    .action(async (volume: string, given: string | undefined, _flags: unknown, command: Command) => {
      const { name, snapshot } = requireSnapshot(command, volume, given);
      await ask(command, 'snapshot.remove', { name, snapshot });
      print(command, { volume: name, snapshot }, () => snapshot);
    });
}

/** Takes `VOLUME@SNAPSHOT` as well as two words. */
function split(volume: string, snapshot: string | undefined): { name: string; snapshot?: string } {
  const at = volume.indexOf('@');
  if (snapshot !== undefined || at < 0) return { name: volume, snapshot };
  return { name: volume.slice(0, at), snapshot: volume.slice(at + 1) };
}

function requireSnapshot(command: Command, volume: string, given?: string): { name: string; snapshot: string } {
  const { name, snapshot } = split(volume, given);
  return { name, snapshot: snapshot ?? command.error("error: missing required argument 'snapshot'") };
}
