import { mkdir, readFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { ignoring } from '../common/errors.js';
import { syscall } from './addon.js';
import { fsync } from './durable.js';
import { isWithin } from './paths.js';

/** Where this process sees the host's `/`. The managed plugin has it bound at a directory. */
export const HOST_ROOT = process.env.TSVOL_HOST_ROOT || '/';

/** The real path, for this process, of an existing host path. Symlinks mean what they mean on the host. */
export function resolveHostPath(path: string): Promise<string> {
  return syscall('resolveInRoot', HOST_ROOT, path);
}

/** As `resolveHostPath`, for a path whose last parts may not exist yet. */
export async function resolveFutureHostPath(path: string): Promise<string> {
  const existing = await resolveHostPath(path).catch(ignoring('ENOENT'));
  return existing ?? join(await resolveFutureHostPath(dirname(path)), basename(path));
}

/** Makes a host directory and its parents, durably, and returns its real path. */
export async function makeHostDirectory(path: string, mode: number): Promise<string> {
  const existing = await resolveHostPath(path).catch(ignoring('ENOENT'));
  if (existing !== undefined) return existing;
  const parent = await makeHostDirectory(dirname(path), 0o755);
  await mkdir(join(parent, basename(path)), { mode }).catch(ignoring('EEXIST'));
  await fsync(parent);
  return resolveHostPath(path);
}

/** The text of one of the host's configuration files, if it is there and may be read. */
export async function readHostFile(path: string): Promise<string | undefined> {
  const read = async (): Promise<string> => readFile(HOST_ROOT === '/' ? path : await resolveHostPath(path), 'utf8');
  return read().catch(ignoring('ENOENT', 'ENOTDIR', 'EISDIR', 'EACCES', 'ESRCH'));
}

/** What the host calls a path of this process, for messages. */
export function asHostPath(path: string): string {
  return HOST_ROOT !== '/' && isWithin(path, HOST_ROOT) ? path.slice(HOST_ROOT.length) || '/' : path;
}
