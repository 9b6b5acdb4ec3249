import { resolve } from 'node:path';
import type { Command } from 'commander';
import { table } from '../common/table.js';
import { formatSize } from '../common/units.js';
import type { RepositoryFields } from '../server/backup-routes.js';
import type { Backup } from '../volumes/backups/contents.js';
import type { Created } from '../volumes/backups/create.js';
import { ask, askWithProgress } from './daemon.js';
import { warnIfHidden } from './hidden-name.js';
import { volumeOptionFlag, type VolumeOptionFlags } from './option-flag.js';
import { count, localTime, note, print } from './output.js';

type RestoreFlags = RepositoryFields & VolumeOptionFlags & { as?: string };

export function addBackupCommands(program: Command): void {
  const backups = program.command('backup').description('create, list, check and restore backups, with restic');

  backups
    .command('create <volume>')
    .description('back a volume up to its repository')
    .action(async (name: string, _flags: unknown, command: Command) => {
      const made = await askWithProgress<Created>(command, 'backup.create', { name });
      const added = `${made.filesRead} of them read, ${formatSize(made.bytesAdded)} added`;
      note(`${name}: ${count(made.files, 'file')}, ${added} to ${made.repository}.`);
      if (!made.pointInTime) note(`${name} was read as it changed, so this backup is not a single point in time.`);
      print(command, made, ({ id }) => id);
    });

  withRepositoryFlags(backups.command('ls [volume]'))
    .alias('list')
    .description('list backups, oldest first')
    .action(async (name: string | undefined, flags: RepositoryFields, command: Command) => {
      print(command, await ask<{ backups: Backup[] }>(command, 'backup.list', { name, ...flags }), (reply) =>
        table(
          ['VOLUME', 'ID', 'CREATED', 'HOST', 'KIND', 'POINT IN TIME'],
          reply.backups.map(({ volume, id, createdAt, host, kind, partial, pointInTime }) => {
            const shownKind = partial ? 'partial' : kind;
            return [volume, id.slice(0, 8), localTime(createdAt), host, shownKind, pointInTime ? 'yes' : 'no'];
          }),
        ),
      );
    });

  withRepositoryFlags(backups.command('check [volume]'))
    .description('verify a repository, reading all of its data')
    .option('--quick', 'verify only its structure')
    .action(async (name: string | undefined, flags: RepositoryFields, command: Command) => {
      print(command, await ask<{ repositories: string[] }>(command, 'backup.check', { name, ...flags }), (reply) =>
        reply.repositories.map((repository) => `${repository} has no errors.`).join('\n'),
      );
    });

  withRepositoryFlags(backups.command('restore <volume> [id]'))
    .description('make a new volume of a backup, by default the newest')
    .option('--as <name>', 'the name of the new volume')
    .addOption(volumeOptionFlag())
    .action(async (name: string, id: string | undefined, flags: RestoreFlags, command: Command) => {
      const { as: newName = name, opt: options, ...repository } = flags;
      const request = { name, id, newName, options, ...repository };
      const reply = await askWithProgress<{ backup: Backup }>(command, 'backup.restore', request, newName);
      const { id: chosen, createdAt, host, pointInTime } = reply.backup;
      note(`Restored the backup ${chosen.slice(0, 8)}, made on ${host} at ${localTime(createdAt) ?? ''}.`);
      if (!pointInTime) note('It is not a single point in time.');
      await warnIfHidden(newName);
      print(command, reply, () => newName);
    });
}

function withRepositoryFlags(command: Command): Command {
  const absolute = (path: string): string => resolve(path);
  return command
    .option('--repo <repository>', 'the repository, as restic spells it', (text) =>
      text.includes(':') ? text : absolute(text),
    )
    .option('--password-file <file>', "the file with the repository's password", absolute)
    .option('--env-file <file>', "NAME=value lines with the store's credentials", absolute);
}
