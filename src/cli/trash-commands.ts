import type { Command } from 'commander';
import { table } from '../common/table.js';
import { formatSize } from '../common/units.js';
import type { TrashInfo } from '../server/trash-routes.js';
import { confirm } from './confirm.js';
import { ask } from './daemon.js';
import { warnIfHidden } from './hidden-name.js';
import { count, localTime, print, warn } from './output.js';

export function addTrashCommands(program: Command): void {
  const trash = program.command('trash').description('list, restore and delete removed volumes');

  trash
    .command('ls')
    .alias('list')
    .description('list removed volumes, oldest first')
    .action(async (_flags: unknown, command: Command) => {
      print(command, await ask<{ trash: TrashInfo[] }>(command, 'trash.list'), (reply) =>
        table(
          ['NAME', 'REMOVED', 'EXPIRES', 'SIZE'],
          reply.trash.map(({ name, removedAt, expiresAt, bytes = 0 }) => {
            return [name, localTime(removedAt), localTime(expiresAt), formatSize(bytes)];
          }),
        ),
      );
    });

  trash
    .command('restore <removed> [name]')
    .description('bring back the volume last removed under a name, optionally under another')
    .action(async (name: string, newName: string | undefined, _flags: unknown, command: Command) => {
      warn((await ask<{ warnings?: string[] }>(command, 'trash.restore', { name, newName })).warnings);
      await warnIfHidden(newName ?? name);
      print(command, { name: newName ?? name }, (restored) => restored.name);
    });

  trash
    .command('empty')
    .description('delete all removed volumes for good')
    .option('-f, --force', 'do not ask')
    .action(async ({ force }: { force?: boolean }, command: Command) => {
      if (!force) {
        const { trash: entries } = await ask<{ trash: TrashInfo[] }>(command, 'volume.list');
        await confirm(`Delete ${count(entries.length, 'volume')} for good?`);
      }
      const reply = await ask<{ deleted: number }>(command, 'trash.empty');
      print(command, reply, ({ deleted }) => `Deleted ${count(deleted, 'volume')}.`);
    });
}
