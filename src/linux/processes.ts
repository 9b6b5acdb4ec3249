import { readdir, readFile, readlink } from 'node:fs/promises';
import { join } from 'node:path';
import { ignoring } from '../common/errors.js';
import { HOST_ROOT } from './host.js';
import { type MountEntry, parseMountTable } from './mount-table.js';
import { isWithin } from './paths.js';

export interface SeenMount extends MountEntry {
  pid: string;
}

const PROC = join(HOST_ROOT, 'proc');
const PARALLEL = 16;
/** A process may end at any moment, and some of its links are only for those who may trace it. */
const unreadable = ignoring('ENOENT', 'ESRCH', 'EINVAL', 'EACCES', 'EPERM');

/** The mounts that any process of the host can see, containers included. */
export async function readAllMounts(): Promise<SeenMount[]> {
  const views = new Set<string>();
  return forEachProcess(async (pid) => {
    const [namespace, root] = await Promise.all([linkOf(pid, 'ns/mnt'), linkOf(pid, 'root')]);
    const view = namespace === undefined ? pid : `${namespace} ${root ?? ''}`;
    if (views.has(view)) return [];
    const entries = await readMountsOf(pid);
    if (!entries || views.has(view)) return [];
    views.add(view);
    return entries.map((entry) => ({ ...entry, pid }));
  });
}

/** The table of a process of the host, unless it has ended. */
export function readMountsOf(pid: string): Promise<MountEntry[] | undefined> {
  return readFile(join(PROC, pid, 'mountinfo'), 'utf8').then(parseMountTable, unreadable);
}

/** Processes that work in a directory, or have a file open below it. */
export function findProcessesIn(directory: string): Promise<string[]> {
  return forEachProcess(async (pid) => {
    const descriptors = (await readdir(join(PROC, pid, 'fd')).catch(unreadable)) ?? [];
    for (const link of ['cwd', ...descriptors.map((fd) => `fd/${fd}`)]) {
      if (isWithin((await linkOf(pid, link)) ?? '', directory)) return [pid];
    }
    return [];
  });
}

/** "process 412 (postgres)" */
export async function describeProcess(pid: string): Promise<string> {
  const name = await readFile(join(PROC, pid, 'comm'), 'utf8').catch(unreadable);
  return `process ${pid}${name ? ` (${name.trim()})` : ''}`;
}

async function forEachProcess<T>(look: (pid: string) => Promise<T[]>): Promise<T[]> {
  const pids = (await readdir(PROC)).filter((name) => /^\d+$/.test(name));
  const found: T[][] = [];
  while (pids.length > 0) found.push(...(await Promise.all(pids.splice(0, PARALLEL).map(look))));
  return found.flat();
}

function linkOf(pid: string, link: string): Promise<string | undefined> {
  return readlink(join(PROC, pid, link)).catch(unreadable);
}
