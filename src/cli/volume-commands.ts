import type { Command } from 'commander';
import { engineSocket } from '../client/engine.js';
import { describeError } from '../common/errors.js';
import { table } from '../common/table.js';
import { formatSize } from '../common/units.js';
import type { TrashInfo } from '../server/trash-routes.js';
import type { Adopted } from '../volumes/docker/adopt.js';
import type { Cloned } from '../volumes/lifecycle/clone.js';
import type { Resized } from '../volumes/lifecycle/resize.js';
import type { Change } from '../volumes/lifecycle/set.js';
import type { VolumeInfo } from '../volumes/upkeep/status.js';
import { ask, askWithProgress } from './daemon.js';
import { warnIfHidden } from './hidden-name.js';
import { type FreezeFlags, maxFreezeFlag, volumeOptionFlag, type VolumeOptionFlags } from './option-flag.js';
import { count, localTime, note, print, warn } from './output.js';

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
    .addOption(maxFreezeFlag())
    .action((from: string, name: string, { opt, maxFreeze }: VolumeOptionFlags & FreezeFlags, command: Command) =>
      create(command, name, { ...opt, from }, maxFreeze),
    );

  program
    .command('set <volume>')
    .description("change a volume's schedules, owner, mode, login or server")
    .addOption(volumeOptionFlag())
    .option('--unset <key>', 'an option to drop; repeat it for more', (key, earlier?: string[]) => [
      ...(earlier ?? []),
      key,
    ])
    .action(async (name: string, { opt, unset }: VolumeOptionFlags & { unset?: string[] }, command: Command) => {
      const reply = await ask<{ changes: Change[] }>(command, 'volume.set', { name, options: opt, unset });
      const lines = reply.changes.map(({ option, takesEffect }) => `${option} takes effect ${takesEffect}.`);
      print(command, reply, () => lines.join('\n') || `${name} has these options already.`);
    });

  program
    .command('adopt <volume> [name]')
    .description("copy a volume of another of Docker's drivers into tsvol, as VOLUME-tsvol by default")
    .addOption(volumeOptionFlag())
    .option('--replace', 'then remove the original, and give the copy its name and its labels')
    .action(
      async (
        name: string,
        newName: string | undefined,
        flags: VolumeOptionFlags & { replace?: boolean },
        command: Command,
      ) => {
        const body = { name, newName, options: flags.opt, replace: flags.replace, engine: engineSocket() };
        print(command, await askWithProgress<Adopted>(command, 'volume.adopt', body), (adopted) =>
          adopted.name === name ? `${name} is now a tsvol volume.` : `${adopted.name} is a verified copy of ${name}.`,
        );
      },
    );

  program
    .command('rm <volume...>')
    .alias('remove')
    .description('remove unused volumes')
    .option('--discard', 'give up the uploads that a volume still owes to its remote')
    .action(async (names: string[], { discard }: { discard?: boolean }, command: Command) => {
      const removed: string[] = [];
      for (const name of names) {
        await ask(command, 'volume.remove', { name, discard }).then(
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
      warn((await ask<{ warnings?: string[] }>(command, 'volume.rename', { name, newName })).warnings);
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

async function create(
  command: Command,
  name: string,
  options?: Record<string, string>,
  maxFreeze?: string,
): Promise<void> {
  const made = await askWithProgress<Cloned>(command, 'volume.create', { name, options, maxFreeze });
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
