import type { Command } from 'commander';
import { describeError } from '../common/errors.js';
import { table } from '../common/table.js';
import { formatSize } from '../common/units.js';
import type { TrashInfo } from '../server/trash-routes.js';
import type { Cloned } from '../volumes/lifecycle/clone.js';
import type { Resized } from '../volumes/lifecycle/resize.js';
import type { VolumeInfo } from '../volumes/upkeep/status.js';
import { ask, askWithProgress } from './daemon.js';
import { warnIfHidden } from './hidden-name.js';
import { volumeOptionFlag, type VolumeOptionFlags } from './option-flag.js';
import { count, localTime, note, print } from './output.js';

interface Listing {
  volumes: VolumeInfo[];
  trash: TrashInfo[];
}

export function addVolumeCommands(program: Command): void {
  program
    .command('ls')
    .alias('list')
    .description('list volumes')
    .option('-q, --quiet', 'print only their names')
    .action(async ({ quiet = false }: { quiet?: boolean }, command: Command) => {
      const listing = await ask<Listing>(command, 'volume.list', { measure: !quiet });
      print(command, listing, quiet ? ({ volumes }) => volumes.map(({ Name }) => Name).join('\n') : formatListing);
    });

  program
    .command('inspect <volume>')
    .description('show a volume, as JSON')
    .action(async (name: string, _flags: unknown, command: Command) => {
      print(command, await ask(command, 'volume.inspect', { name }), (volume) => JSON.stringify(volume, undefined, 2));
    });

  program
    .command('create <name>')
    .description('create a volume')
    .addOption(volumeOptionFlag())
    .action((name: string, { opt }: VolumeOptionFlags, command: Command) => create(command, name, opt));

  program
    .command('clone <source> <name>')
    .description('create a volume from VOLUME or VOLUME@SNAPSHOT')
    .addOption(volumeOptionFlag())
    .action((from: string, name: string, { opt }: VolumeOptionFlags, command: Command) =>
      create(command, name, { ...opt, from }),
    );

  program
    .command('rm <volume...>')
    .alias('remove')
    .description('remove unused volumes')
    .action(async (names: string[], _flags: unknown, command: Command) => {
      const removed: string[] = [];
      for (const name of names) {
        await ask(command, 'volume.remove', { name }).then(
          () => removed.push(name),
          (error: unknown) => note(`tsvol: ${describeError(error)}`),
        );
      }
      print(command, { removed }, () => removed.join('\n'));
      if (removed.length < names.length) process.exitCode = 1;
    });

  program
    .command('rename <volume> <name>')
    .description('rename an unused volume')
    .action(async (name: string, newName: string, _flags: unknown, command: Command) => {
      await ask(command, 'volume.rename', { name, newName });
      await warnIfHidden(newName);
      print(command, { name: newName }, () => newName);
    });

  program
    .command('resize <volume> <size>')
    .description('grow a loop volume')
    .action(async (name: string, size: string, _flags: unknown, command: Command) => {
      print(command, await ask<Resized>(command, 'volume.resize', { name, size }), ({ sizeBytes, pending }) =>
        pending
          ? `${name} will grow to ${formatSize(sizeBytes)} at its next unmount: the kernel would not grow it in use`
          : `${name} is now ${formatSize(sizeBytes)}`,
      );
    });

  program
    .command('trust <volume>')
    .description("accept an SSH server's changed host key")
    .action(async (name: string, _flags: unknown, command: Command) => {
      const reply = await ask<{ fingerprint: string }>(command, 'volume.trust', { name });
      print(command, reply, ({ fingerprint }) => `${name} now trusts ${fingerprint}`);
    });
}

async function create(command: Command, name: string, options?: Record<string, string>): Promise<void> {
  const made = await askWithProgress<Cloned>(command, 'volume.create', { name, options });
  if (made.pointInTime === false) note(`The origin was in use, so ${name} is not a single point in time.`);
  await warnIfHidden(name);
  print(command, { name, ...made }, () => name);
}

function formatListing({ volumes, trash }: Listing): string {
  const backups = volumes.some(({ Status }) => Status?.LastBackupAt ?? Status?.Options?.backup_every);
  const rows = volumes.map(({ Name, Status: status }) => {
    const { UsedBytes: used, SizeBytes: size } = status ?? {};
    const sizes = [used, size].map((bytes) => (bytes === undefined ? undefined : formatSize(bytes)));
    const backup = backups ? [localTime(status?.LastBackupAt)] : [];
    return [Name, status?.Backend, ...sizes, status?.Holders, status?.Snapshots, status?.Health, ...backup];
  });
  const notes = volumes.flatMap(({ Name, Status }) => (Status?.Problem ? `${Name}: ${Status.Problem}` : []));
  if (trash.length > 0) {
    const bytes = trash.reduce((sum, entry) => sum + (entry.bytes ?? 0), 0);
    notes.push(`The trash holds ${count(trash.length, 'volume')}, ${formatSize(bytes)}: see "tsvol trash ls".`);
  }
  const heading = ['NAME', 'BACKEND', 'USED', 'SIZE', 'HOLDERS', 'SNAPSHOTS', 'HEALTH'];
  const listing = table(backups ? [...heading, 'LAST BACKUP'] : heading, rows);
  return notes.length > 0 ? `${listing}\n\n${notes.join('\n')}` : listing;
}
