import { describeError } from '../common/errors.js';
import { table } from '../common/table.js';

/** Docker's code for a wrong flag, and for a `run` that fails before the container's command begins. */
export const NOT_RUN = 125;

/** A failure with an exit code of its own. */
export class ExitError extends Error {
  constructor(
    message: string,
    readonly exitCode: number,
  ) {
    super(message);
  }
}

export function exitCodeOf(error: unknown, otherwise = NOT_RUN): number {
  return error instanceof ExitError ? error.exitCode : otherwise;
}

export function print(line: string): void {
  process.stdout.write(`${line}\n`);
}

export function warn(problem: unknown): void {
  process.stderr.write(`tsrun: ${describeError(problem)}\n`);
}

/** A container's success does not cancel a failure to write its output. */
export function setExitCode(code: number): void {
  if (code !== 0) process.exitCode = code;
}

export function printJson(value: unknown): void {
  print(JSON.stringify(value, null, 2));
}

export function printTable(head: string[], rows: string[][]): void {
  print(table(head, rows));
}

/** "5 minutes", for a time in the past. */
export function since(time: string | undefined): string {
  const seconds = Math.max(0, (Date.now() - Date.parse(time ?? '')) / 1000);
  const units = Object.entries({ day: 86_400, hour: 3600, minute: 60 });
  const [unit, length] = units.find(([, size]) => seconds >= size) ?? ['second', 1];
  const count = Math.floor(seconds / length);
  return `${count} ${unit}${count === 1 ? '' : 's'}`;
}

/** Acts on each name in turn, as Docker does: one that fails is reported, and fails the command at its end. */
export async function forEachName(names: string[], act: (name: string) => Promise<void> | void): Promise<void> {
  for (const name of names) {
    try {
      await act(name);
    } catch (error) {
      warn(error);
      process.exitCode = 1;
    }
  }
}
