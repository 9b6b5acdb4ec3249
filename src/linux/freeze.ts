import { once } from 'node:events';
import { type FileHandle, open, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { ignoring, TsvolError } from '../common/errors.js';
import { packagePath } from '../common/package-path.js';
import { syscall } from './addon.js';
import { startTool } from './tools.js';

/**
 * Runs `work` while the filesystem mounted at `target` is flushed and its writers wait.
 *
 * A freeze outlives the process that set it, so a watchdog process holds it, and thaws when this process lets go, dies,
 * or takes longer than `seconds`. In that last case the work's signal aborts with `overdue`.
 */
export async function whileFrozen(
  target: string,
  { seconds, overdue, signal }: { seconds: number; overdue: Error; signal: AbortSignal },
  work: (signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const root = await openMountRoot(target);
  try {
    signal.throwIfAborted();
    const node = { program: process.execPath, package: 'nodejs' };
    const args = [packagePath('dist/linux/thaw-watchdog.js'), String(seconds)];
    const { child, exited } = startTool(node, args, { stdin: 'pipe', inherit: [root.fd] });
    child.stdin?.on('error', () => undefined);
    let said = '';
    child.stdout?.on('data', (text: Buffer) => (said += text.toString()));
    const ended = new AbortController();
    void exited.then(
      () => ended.abort(overdue),
      (error: unknown) => ended.abort(error),
    );
    try {
      await Promise.race([child.stdout && once(child.stdout, 'data'), exited]);
      await work(AbortSignal.any([signal, ended.signal]));
    } finally {
      child.stdin?.end();
      await exited.catch(async (error: unknown) => {
        if (child.signalCode !== null) await thawOpen(root, target);
        throw error;
      });
    }
    if (!said.includes('released')) throw overdue;
  } finally {
    await root.close();
  }
}

/** Harmless if it is not frozen. */
export async function thaw(target: string): Promise<void> {
  const root = await openMountRoot(target);
  await thawOpen(root, target).finally(() => root.close());
}

async function thawOpen(root: FileHandle, target: string): Promise<void> {
  await syscall('setFrozen', root.fd, target, false).catch(ignoring('EINVAL'));
}

/** Freezing a path that has just been unmounted would freeze the filesystem around it. */
async function openMountRoot(target: string): Promise<FileHandle> {
  const parent = await stat(dirname(target));
  const root = await open(target, 'r');
  if ((await root.stat()).dev !== parent.dev) return root;
  await root.close();
  throw new TsvolError('FAILED', `${target} is not mounted`, { hint: 'try again' });
}
