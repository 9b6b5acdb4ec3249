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

export function warn(warnings: string[] = []): void {
  for (const warning of warnings) note(`tsvol: warning: ${warning}`);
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
