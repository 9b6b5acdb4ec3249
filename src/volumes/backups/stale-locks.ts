/** Takes away the locks that killed runs of restic have left. */
import { readFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { ignoring } from '../../common/errors.js';
import { HOST_ROOT } from '../../linux/host.js';
import type { Repository } from './repository.js';
import { runResticOnce } from './restic-process.js';

/**
 * `restic unlock` removes a lock that is 30 minutes old, or whose process on this host has ended. It tests for that by
 * sending SIGHUP, and after a restart the number may be another program's. In the managed plugin it cannot see the
 * host's processes at all. So this looks for the owners itself, and hides the other processes from restic if need be.
 */
export async function removeStaleLocks(repository: Repository, signal: AbortSignal): Promise<void> {
  const read = (...args: string[]): Promise<string> => runResticOnce(repository, [...args, '--no-lock'], { signal });
  const owners: string[] = [];
  for (const id of (await read('list', 'locks')).match(/^[0-9a-f]{64}$/gm) ?? []) {
    // A lock that has gone meanwhile may have been renewed under another name.
    const text = await read('cat', 'lock', id).catch(ignoring('FAILED'));
    if (text === undefined) return;
    const lock = JSON.parse(text) as { hostname?: string; pid?: number };
    if (lock.hostname === hostname()) owners.push(...(await programsWith(Number(lock.pid))));
  }
  if (owners.some((name) => name.includes('restic'))) return;
  await runResticOnce(repository, ['unlock'], { signal, alone: owners.length > 0 });
}

/** The names of the processes that have this number, here and on the host. */
async function programsWith(pid: number): Promise<string[]> {
  const paths = ['/', HOST_ROOT].map((root) => join(root, 'proc', String(pid), 'stat'));
  const states = await Promise.all(paths.map((path) => readFile(path, 'utf8').catch(ignoring('ENOENT', 'ESRCH'))));
  return states.flatMap((state) => {
    const [, name, letter] = /\((.*)\) (\w)/s.exec(state ?? '') ?? [];
    return name === undefined ? [] : letter === 'Z' ? 'a zombie' : name;
  });
}
