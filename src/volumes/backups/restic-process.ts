/** Runs restic once. */
import { writeFile } from 'node:fs/promises';
import { createInterface } from 'node:readline';
import { ignoring } from '../../common/errors.js';
import { packagePath } from '../../common/package-path.js';
import { findTool, startTool, type Tool } from '../../linux/tools.js';
import { explainFailure, isHopeless } from './failures.js';
import type { Repository } from './repository.js';

/** A line of `--json` output. Which fields it has depends on its type, and on restic's version. */
export interface Message {
  message_type: string;
  message?: string;
  error?: { message?: string; Op?: string; Err?: unknown };
  during?: string;
  item?: string;
  bytes_done?: number;
  files_done?: number;
  bytes_restored?: number;
  files_restored?: number;
  snapshot_id?: string;
  files_new?: number;
  files_changed?: number;
  files_unmodified?: number;
  data_added?: number;
  total_bytes_processed?: number;
}

export interface Run {
  signal: AbortSignal;
  cwd?: string;
  /** Exit codes that mean success. */
  success?: number[];
  onMessage?: (message: Message) => void;
  /** Comes before the usual explanations of a failure. */
  explain?: (lines: string[]) => Error | undefined;
  /** At low priority. */
  background?: boolean;
  /** In a process namespace of its own, where it sees no other process. */
  alone?: boolean;
  /** For a filesystem that has no extended attributes, and may fail when asked for them. */
  withoutXattrs?: boolean;
}

const SETPRIV: Tool = { program: 'setpriv', package: 'util-linux' };
const UNSHARE: Tool = { program: 'unshare', package: 'util-linux' };
const NICE: Tool = { program: 'nice', package: 'coreutils' };
/** A tenth of a busy processor, which is still enough to finish. The kernel derives the priority for the disk from it. */
const NICENESS = '10';
/** To take its lock away. A call of an engine may be waiting. */
const GRACE_MS = 1000;
const KEPT_LINES = 200;

/** Returns its output, less the messages. It dies with the daemon. */
export async function runResticOnce(repository: Repository, args: string[], run: Run): Promise<string> {
  const { signal, cwd, success } = run;
  const wrappers = [
    '--pdeathsig=KILL',
    ...(run.background ? [await findTool(NICE), '-n', NICENESS] : []),
    ...(run.alone ? [await findTool(UNSHARE), '--pid', '--fork', '--kill-child'] : []),
    ...(run.withoutXattrs ? [packagePath('build/Release/tsvol-tree'), 'without-xattrs', '--'] : []),
  ];
  signal.throwIfAborted();
  const killer = new AbortController();
  const command = [...wrappers, repository.program, ...repository.flags, ...args];
  const { child, exited } = startTool(SETPRIV, command, { env: repository.env, cwd, success, signal: killer.signal });
  // Where the kernel shares the processor out by session, niceness counts only within one.
  if (run.background)
    void writeFile(`/proc/${child.pid ?? 0}/autogroup`, NICENESS, { flag: 'r+' }).catch(() => undefined);

  let timer: NodeJS.Timeout | undefined;
  const stop = (): void => {
    if (timer) return;
    child.kill('SIGINT');
    timer = setTimeout(() => killer.abort(), GRACE_MS);
  };
  const [output, errors]: [string[], string[]] = [[], []];
  const noteError = (text: string): void => {
    if (timer) return;
    errors.push(...text.split('\n').filter(Boolean));
    errors.splice(KEPT_LINES / 2, Math.max(0, errors.length - KEPT_LINES));
    if (isRetry(text) && isHopeless(errors.filter(isRetry))) stop();
  };
  const reader = (other: (line: string) => void) => (line: string) => {
    const message = parseMessage(line);
    if (message) {
      run.onMessage?.(message);
      noteError(message.message ?? message.error?.message ?? '');
    } else other(line);
  };
  const keep = (line: string): void => void output.push(line);
  if (child.stdout) createInterface(child.stdout).on('line', reader(keep));
  if (child.stderr) createInterface(child.stderr).on('line', reader(noteError));

  signal.addEventListener('abort', stop);
  const failed = await exited
    .then(
      // restic 0.14 may end with 0 when it is interrupted.
      () => timer !== undefined,
      (error: unknown) => {
        if (!killer.signal.aborted) ignoring('FAILED')(error);
        return true;
      },
    )
    .finally(() => {
      signal.removeEventListener('abort', stop);
      clearTimeout(timer);
    });
  signal.throwIfAborted();
  if (!failed) return output.join('\n');
  if (child.signalCode) errors.push(`it was killed by ${child.signalCode}`);
  throw run.explain?.(errors) ?? explainFailure(repository, errors);
}

function isRetry(line: string): boolean {
  return line.includes('returned error, retrying');
}

function parseMessage(line: string): Message | undefined {
  const start = line.indexOf('{"message_type":');
  try {
    // It may follow a terminal's code for clearing the line.
    return start < 0 || start > 8 ? undefined : (JSON.parse(line.slice(start)) as Message);
  } catch {
    return undefined;
  }
}
