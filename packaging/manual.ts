// The manual pages. They come from the tables that parse the command lines, as --help does.
import type { Command } from 'commander';
import { describeOptions } from '#src/cli/option-help.js';
import { buildProgram as buildTsvol } from '#src/cli/program.js';
import { buildProgram as buildTsrun } from '#src/runtime/program.js';

const FILES = {
  '/etc/default/tsvol': "The service's settings, one NAME=value a line. The serve command lists the names.",
  '/var/lib/tsvol': 'The volumes. Neither removing nor purging the package deletes them.',
};

/** Each page by its file name. */
export function manualPages(): Record<string, string> {
  const volumeOptions = describeOptions().trim().split('\n').slice(1).map(escape);
  const files = Object.entries(FILES).flatMap(([path, text]) => item(path, text));
  return {
    'tsvol.1': page(buildTsvol(), 'tsrun', [
      '.SH VOLUME OPTIONS',
      ...volumeOptions.flatMap(optionLine),
      '.SH FILES',
      ...files,
    ]),
    'tsrun.1': page(buildTsrun(), 'tsvol'),
  };
}

/** A backend's heading ends with a colon, and its options follow. */
function optionLine(line: string): string[] {
  return line.endsWith(':') ? ['.TP', `.B ${line.trim()}`] : [line.trim().replaceAll('  ', ' ')];
}

function page(program: Command, sibling: string, sections: string[] = []): string {
  const name = program.name();
  const [summary = ''] = program.description().split('.');
  return [
    `.TH ${name.toUpperCase()} 1 "" "tsvol ${program.version() ?? ''}"`,
    // Names of flags and options must not be broken or spread.
    '.nh',
    '.ad l',
    '.SH NAME',
    `${name} \\- ${escape(summary.replace(/^./, (letter) => letter.toLowerCase()))}`,
    '.SH SYNOPSIS',
    `.B ${name}`,
    escape(program.usage()),
    '.SH DESCRIPTION',
    escape(program.description()),
    '.SH OPTIONS',
    ...flagsOf(program),
    '.SH COMMANDS',
    ...commandsOf(program),
    ...sections,
    '.SH SEE ALSO',
    `.BR ${sibling} (1),`,
    'and the manual, which begins at /usr/share/doc/tsvol/README.md',
    '',
  ].join('\n');
}

function commandsOf(parent: Command): string[] {
  const help = parent.createHelp();
  const own = help.visibleCommands(parent).filter((command) => parent.commands.includes(command));
  return own.flatMap((command) =>
    command.commands.length > 0
      ? commandsOf(command)
      : [...item(help.commandUsage(command), command.description()), '.RS', ...flagsOf(command), '.RE'],
  );
}

/** Only the program lists --help. */
function flagsOf(command: Command): string[] {
  const help = command.createHelp();
  return help
    .visibleOptions(command)
    .filter((option) => !command.parent || command.options.includes(option))
    .flatMap((option) => item(help.optionTerm(option), help.optionDescription(option)));
}

function item(term: string, text: string): string[] {
  return ['.TP', `\\fB${escape(term)}\\fR`, escape(text)];
}

/** Text that roff prints as it is, and that can be pasted into a shell. */
function escape(text: string): string {
  return text.replaceAll('\\', '\\e').replaceAll('-', '\\-').replaceAll("'", '\\(aq').replace(/^\./gm, '\\&.');
}
