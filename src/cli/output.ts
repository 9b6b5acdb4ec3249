import type { Command } from 'commander';

/** Prints `data` as JSON if that was asked for, and otherwise what `text` makes of it. */
export function print<T>(command: Command, data: T, text: (data: T) => string): void {
  const { json } = command.optsWithGlobals<{ json?: boolean }>();
  const output = json ? JSON.stringify(data, undefined, 2) : text(data);
  if (output !== '') process.stdout.write(`${output}\n`);
}

export function note(text: string): void {
  process.stderr.write(`${text}\n`);
}

export function table(headings: string[], rows: (string | number | undefined)[][]): string {
  const lines = [headings, ...rows.map((row) => row.map((cell) => String(cell ?? '-')))];
  const widths = headings.map((_, column) =>
    lines.reduce((most, line) => Math.max(most, line[column]?.length ?? 0), 0),
  );
  const pad = (cell: string, column: number): string => cell.padEnd(widths[column] ?? 0);
  return lines.map((line) => line.map(pad).join('   ').trimEnd()).join('\n');
}

/** To the second, in the local time zone. */
export function localTime(iso: string | undefined): string | undefined {
  if (iso === undefined) return undefined;
  const time = new Date(iso);
  return new Date(time.getTime() - time.getTimezoneOffset() * 60_000).toISOString().slice(0, 19).replace('T', ' ');
}

export function count(number: number, noun: string): string {
  return `${number} ${noun}${number === 1 ? '' : 's'}`;
}
