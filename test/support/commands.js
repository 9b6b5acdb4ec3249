import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export const projectPath = (relative) => fileURLToPath(new URL(`../../${relative}`, import.meta.url));

/** A new directory on the private host's disk. */
export function scratch() {
  const directory = mkdtempSync(join(tmpdir(), 'd'));
  chmodSync(directory, 0o755);
  return directory;
}

/** Starts a program. `output()` is all that it has printed, and `stop()` signals it and waits for its exit code. */
export function start(program, args = [], { input, env, ...options } = {}) {
  const child = spawn(program, args, { env: { ...process.env, ...env }, ...options });
  const streams = { stdout: '', stderr: '' };
  for (const name of Object.keys(streams))
    child[name]?.setEncoding('utf8').on('data', (text) => (streams[name] += text));
  child.stdin?.on('error', () => {});
  if (input !== undefined) child.stdin.end(input);
  const exited = once(child, 'exit').then(([code, signal]) => code ?? signal);
  const finished = once(child, 'close').then(([code, signal]) => ({ code: code ?? signal, ...streams }));
  exited.catch(() => {});
  const stop = (signal = 'SIGTERM') => (child.kill(signal), exited);
  return { child, exited, finished, stop, output: () => streams.stdout + streams.stderr };
}

/** Runs a program and returns `{ code, stdout, stderr }`, whatever the code. */
export function attempt(program, args, options) {
  return start(program, args, { input: '', ...options }).finished;
}

/** Runs a program that must succeed, and returns its trimmed output. */
export async function run(program, args = [], options) {
  const { code, stdout, stderr } = await attempt(program, args, options);
  if (code !== 0) throw new Error(`${program} ${args.join(' ')} ended with ${code}: ${stderr}${stdout}`);
  return stdout.trim();
}

/** Runs a script that must succeed. Further arguments are its $1, $2 and so on. */
export const sh = (script, ...args) => run('bash', ['-euo', 'pipefail', '-c', script, 'bash', ...args]);

/** Waits until `check` returns something true without throwing. `describe` names what did not happen. */
export async function until(check, describe = () => String(check), timeoutMs = 60_000) {
  const end = Date.now() + timeoutMs;
  for (;;) {
    let failure = '';
    try {
      const value = await check();
      if (value) return value;
    } catch (error) {
      failure = error.message;
    }
    if (Date.now() > end) throw new Error(`Timed out waiting for ${describe()}\n${failure}`);
    await sleep(20);
  }
}
