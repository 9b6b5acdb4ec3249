import type { Backend } from '../backends/backend.js';
import type { OptionKind } from '../backends/option-kinds.js';
import { backends, defaultBackend } from '../backends/registry.js';
import { optionTableOf } from '../volumes/options/option-table.js';

/** What help and completion say of volume options. It comes from the tables that parse them. */

const WIDTH = 100;

export function describeOptions(): string {
  const everywhere = Object.entries(optionTableOf(defaultBackend)).filter(
    ([key]) => !(key in defaultBackend.options.table),
  );
  const isOnAll = ([key]: [string, OptionKind]): boolean => backends.every((backend) => key in optionTableOf(backend));
  const sections = [
    ...backends.map((backend) =>
      section(`${backend.name}, ${choiceOf(backend)}`, Object.entries(backend.options.table)),
    ),
    section(
      backends.flatMap(({ name, snapshots }) => (snapshots ? name : [])).join(', '),
      everywhere.filter((entry) => !isOnAll(entry)),
    ),
    section('every backend', everywhere.filter(isOnAll)),
  ];
  return `\nVolume options, by backend:\n${sections.join('\n')}`;
}

/** `KEY=` for each key or, once a key has been typed, `KEY=VALUE` for each of its few values. */
export function completeOption(typed: string): string[] {
  const all = backends.flatMap((backend) => Object.entries(optionTableOf(backend)));
  if (!typed.includes('=')) return [...new Set(['type=', ...all.map(([key]) => `${key}=`)])];
  const types = backends.flatMap(({ name, options }) => (options.namedByType ? `type=${name}` : []));
  return [...new Set([...types, ...all.flatMap(([key, kind]) => valuesOf(kind).map((value) => `${key}=${value}`))])];
}

function choiceOf({ options: { chosenBy } }: Backend): string {
  return chosenBy.length === 0 ? 'the default' : `chosen by ${chosenBy.join(' or ')}`;
}

function valuesOf({ schema }: OptionKind): string[] {
  const { enum: values = [], type } = schema as { enum?: string[]; type?: string };
  return type === 'boolean' ? ['true', 'false'] : values;
}

function section(title: string, entries: [string, OptionKind][]): string {
  const lines = [`  ${title}:`];
  for (const [key, kind] of entries) {
    const values = (kind.schema as { enum?: string[] }).enum;
    const word = values ? `${key}=${values.join('|')}` : key;
    const last = lines.at(-1) ?? '';
    if (lines.length > 1 && last.length + word.length < WIDTH) lines[lines.length - 1] = `${last}  ${word}`;
    else lines.push(`    ${word}`);
  }
  return lines.join('\n');
}
