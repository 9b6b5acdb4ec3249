/** Runs tsvol-tree, the program in addon/tree that does all copying, packing, measuring and deleting of trees. */
import type { ChildProcess } from 'node:child_process';
import { hasCode } from '../../common/errors.js';
import { packagePath } from '../../common/package-path.js';
import { notBuilt } from '../addon.js';
import { startProgram, type ToolOptions } from '../tools.js';
import { describeNote, type Failure, type Note, toError } from './messages.js';

export interface Progress {
  bytes: number;
  files: number;
}

export interface TreeWork {
  signal?: AbortSignal;
  /** Grows as the work goes on. */
  progress?: Progress;
  /** Gets a sentence for each kind of thing that the result lacks. */
  warnings?: Set<string>;
}

export interface TreeCommand {
  name: string;
  /** `true` is a flag, and a list repeats its option. */
  options?: Record<string, string | number | boolean | string[] | undefined>;
  paths: string[];
}

export interface TreeResult {
  answers: Map<string, number>;
  notes: Note[];
}

type Report = Progress | Note | Failure | { answer: string; value: number };

export function runTree(command: TreeCommand, work: TreeWork = {}): Promise<TreeResult> {
  return startTree(command, work).done;
}

export function startTree(
  { name, options = {}, paths }: TreeCommand,
  { signal, progress, warnings }: TreeWork,
  streams: Pick<ToolOptions, 'stdin' | 'stdout'> = {},
): { child: ChildProcess; done: Promise<TreeResult> } {
  const flags = Object.entries(options).flatMap(([key, given]) =>
    [given].flat().flatMap((value) => (value === undefined || value === false ? [] : `--${key}=${value}`)),
  );
  const program = packagePath('build/Release/tsvol-tree');
  const { child, exited } = startProgram(program, [name, ...flags, '--', ...paths], { ...streams, signal });
  const result: TreeResult = { answers: new Map(), notes: [] };
  let failure: Failure | undefined;
  let counted: Progress = { bytes: 0, files: 0 };
  let unfinishedLine = '';
  child.stderr?.on('data', (text: string) => {
    const lines = (unfinishedLine + text).split('\n');
    unfinishedLine = lines.pop() ?? '';
    for (const report of lines.filter((line) => line.startsWith('{')).map((line) => JSON.parse(line) as Report)) {
      if ('failure' in report) failure = report;
      else if ('note' in report) result.notes.push(report);
      else if ('answer' in report) result.answers.set(report.answer, report.value);
      else if (progress) {
        progress.bytes += report.bytes - counted.bytes;
        progress.files += report.files - counted.files;
        counted = report;
      }
    }
  });
  const done = exited.then(
    () => {
      for (const sentence of result.notes.flatMap((note) => describeNote(note) ?? [])) warnings?.add(sentence);
      return result;
    },
    (error: unknown) => {
      signal?.throwIfAborted();
      if (failure) throw toError(failure);
      throw hasCode(error, 'ENOENT') ? notBuilt(error) : error;
    },
  );
  // The caller may still be busy with the streams when the program fails.
  done.catch(() => undefined);
  return { child, done };
}
