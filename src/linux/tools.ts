import { type ChildProcess, spawn } from 'node:child_process';
import { access, constants } from 'node:fs/promises';
import { basename, join } from 'node:path';
import type { Writable } from 'node:stream';
import { hasCode, ignoring, TsvolError } from '../common/errors.js';

/** A program that the product runs, and the Debian package that has it. */
export interface Tool {
  program: string;
  package: string;
  /** The managed plugin can be built without it. */
  optional?: boolean;
}

export interface ToolOptions {
  /** Kills the program. Its promise then rejects with the signal's reason, once the program is gone. */
  signal?: AbortSignal;
  stdin?: 'pipe' | number;
  /** The input of another program, which this one then writes to directly. */
  stdout?: Writable;
  /** Descriptors for the program, from 3 up. */
  inherit?: number[];
  /** Further variables for the program. */
  env?: Record<string, string>;
  cwd?: string;
  /** Exit codes that mean success. */
  success?: number[];
}

export interface RunningTool {
  child: ChildProcess;
  /** Rejects with the end of the program's error output if it fails. */
  exited: Promise<void>;
}

export const STAT: Tool = { program: 'stat', package: 'coreutils' };

const SYSTEM_PATH = ['/usr/local/sbin', '/usr/local/bin', '/usr/sbin', '/usr/bin', '/sbin', '/bin'];
const KEPT_ERROR_CHARACTERS = 600;

/** The program's path, or an error that names its package. */
export async function findTool(tool: Tool): Promise<string> {
  for (const directory of searchPath()) {
    const path = join(directory, tool.program);
    const found = await access(path, constants.X_OK).then(
      () => true,
      () => false,
    );
    if (found) return path;
  }
  throw missing(tool);
}

/** Runs a program to its end, with no shell, and returns its output. */
export async function runTool(tool: Tool, args: string[], options: ToolOptions = {}): Promise<string> {
  const { child, exited } = startTool(tool, args, options);
  let output = '';
  child.stdout?.setEncoding('utf8').on('data', (text: string) => (output += text));
  await exited;
  return output;
}

/** Starts a program whose output the caller reads from `child.stdout`. */
export function startTool(tool: Tool, args: string[], options: ToolOptions = {}): RunningTool {
  const { child, exited } = startProgram(tool.program, args, options);
  const explained = exited.catch((error: unknown) =>
    Promise.reject(hasCode(error, 'ENOENT') ? missing(tool) : (error as Error)),
  );
  explained.catch(() => undefined);
  return { child, exited: explained };
}

/** As `startTool`, for a program that comes with tsvol. */
export function startProgram(program: string, args: string[], options: ToolOptions = {}): RunningTool {
  const { signal, stdin = 'ignore', stdout = 'pipe', inherit = [], success = [0] } = options;
  signal?.throwIfAborted();
  const child = spawn(program, args, {
    stdio: [stdin, stdout, 'pipe', ...inherit],
    cwd: options.cwd,
    // Variables such as TAR_OPTIONS would change what the program does.
    env: { PATH: searchPath().join(':'), LC_ALL: 'C', ...options.env },
    // A group of its own: Ctrl-C on the daemon lets it finish, and a kill reaches its children.
    detached: true,
  });
  let errors = '';
  child.stderr?.setEncoding('utf8').on('data', (text: string) => {
    errors = (errors + text).slice(-KEPT_ERROR_CHARACTERS);
  });
  const kill = (): void => killGroup(child);
  signal?.addEventListener('abort', kill);

  const exited = new Promise<void>((resolve, reject) => {
    child.on('error', reject);
    child.on('close', (code, killedBy) => {
      const reason = errors.trim() || (killedBy ? `killed by ${killedBy}` : `exit status ${code ?? ''}`);
      if (signal?.aborted) reject(signal.reason as Error);
      else if (code !== null && success.includes(code)) resolve();
      else reject(new TsvolError('FAILED', `${basename(program)} failed: ${reason}`));
    });
  }).finally(() => signal?.removeEventListener('abort', kill));
  // The caller may still be busy with the streams when the program fails.
  exited.catch(() => undefined);
  return { child, exited };
}

function killGroup(child: ChildProcess): void {
  if (child.pid !== undefined && child.exitCode === null && child.signalCode === null) {
    try {
      process.kill(-child.pid, 'SIGKILL');
    } catch (error) {
      // It has ended, and Node has yet to say so.
      ignoring('ESRCH')(error);
    }
  }
  child.stdout?.destroy();
}

/** PATH, then the system's directories: sudo and service managers often leave out sbin. */
export function searchPath(): string[] {
  const given = (process.env.PATH ?? '').split(':').filter((directory) => directory.startsWith('/'));
  return [...new Set([...given, ...SYSTEM_PATH])];
}

function missing(tool: Tool): TsvolError {
  return new TsvolError('UNSUPPORTED', `${tool.program} is not installed`, {
    hint: `install the ${tool.package} package`,
  });
}
