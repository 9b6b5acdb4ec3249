import type { Command } from 'commander';
import { quote, TsvolError } from '../common/errors.js';
import { table } from '../common/table.js';
import { formatSize } from '../common/units.js';
import { copyOut } from '../linux/tree/copy-out.js';
import { type Entry, parsePart } from '../linux/tree/part.js';
import { parseSource } from '../volumes/options/names.js';
import type { Source } from '../volumes/snapshots/read-content.js';
import { writeArchive } from './archive-file.js';
import { ask, endpointOf } from './daemon.js';
import { localTime, print, warn } from './output.js';
import { showProgress } from './progress.js';
import { openExport } from './streams.js';

const LETTERS: Record<string, string> = { file: '-', symlink: 'l', fifo: 'p' };

export function addFileCommands(program: Command): void {
  program
    .command('files <source>')
    .description('list a directory of VOLUME[@SNAPSHOT][:PATH]')
    .action(async (source: string, _flags: unknown, command: Command) => {
      print(command, await ask<{ entries: Entry[] }>(command, 'volume.files', parseLocation(source)), ({ entries }) =>
        table(['MODE', 'OWNER', 'SIZE', 'MODIFIED', 'NAME'], entries.map(rowOf)),
      );
    });

  program
    .command('cp <source> <destination>')
    .description('copy a file or a tree out of VOLUME[@SNAPSHOT]:PATH, as "docker cp" does; "-" writes tar')
    .option('-a, --archive', 'keep owners, set-ID bits, xattrs and inode flags')
    .action(
      async (source: string, destination: string, { archive = false }: { archive?: boolean }, command: Command) => {
        const { path, ...from } = source.includes(':') ? parseLocation(source) : refuseDirection(source);
        const open = async (): Promise<AsyncIterable<Buffer>> =>
          openExport(await endpointOf(command), { ...from, path }, 'none');
        if (destination === '-') return writeArchive('-', open);
        const progress = { bytes: 0, files: 0 };
        const copy = { open, name: parsePart(path).only, own: !archive, progress, warnings: new Set<string>() };
        const written = await showProgress(
          source,
          () => progress,
          () => copyOut(copy, destination),
        );
        warn([...copy.warnings]);
        print(command, { path: written, ...progress }, () => '');
      },
    );
}

function parseLocation(text: string): Source & { path: string } {
  const [source = '', path = ''] = text.split(/:(.*)/s, 2);
  return { ...parseSource(source), path };
}

function refuseDirection(source: string): never {
  throw new TsvolError('INVALID', `${quote(source)} is not VOLUME[@SNAPSHOT]:PATH`, {
    hint: 'write VOLUME:/ for all of it; to copy into a volume, use "docker cp" on a container that has it',
  });
}

function rowOf({ name, type, mode, uid, gid, size, modifiedAt, target }: Entry): (string | undefined)[] {
  const shown = target === undefined ? plain(name) : `${plain(name)} -> ${plain(target)}`;
  const kind = LETTERS[type] ?? type.charAt(0);
  return [
    `${kind}${mode}`,
    `${uid}:${gid}`,
    type === 'file' ? formatSize(size) : undefined,
    localTime(modifiedAt),
    shown,
  ];
}

/** A container chooses the names, so none may steer the terminal. */
function plain(name: string): string {
  return name.replace(/[\p{Cc}\p{Cf}]/gu, (character) => `\\u{${character.codePointAt(0)?.toString(16) ?? ''}}`);
}
