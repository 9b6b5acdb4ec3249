import { readFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { ignoring } from '../common/errors.js';
import { asHostPath, resolveFutureHostPath } from './host.js';
import { readMountTable } from './mount-table.js';
import { isWithin } from './paths.js';

/** A directory below one of these is meant to be on another disk. */
const DISK_DIRECTORIES = ['/mnt', '/media', '/run/media'];

/** Says where a disk should be mounted for `path`, if one should and is not. */
export async function findMissingMount(path: string): Promise<string | undefined> {
  const mounted = readMountTable().flatMap(({ target }) => (isWithin(path, target) ? target : []));
  const fstab = (await readFile(await resolveFutureHostPath('/etc/fstab'), 'utf8').catch(ignoring('ENOENT'))) ?? '';
  for (const [, field = ''] of fstab.matchAll(/^[ \t]*[^#\s]\S*[ \t]+(\/\S+)/gm)) {
    const listed = field.replaceAll('\\040', ' ');
    // Only the entries above the path are resolved, since another may be on a server that hangs.
    if (!isWithin(asHostPath(path), resolve(listed))) continue;
    if (!mounted.includes(await resolveFutureHostPath(listed))) return `on ${listed}, which /etc/fstab lists`;
  }
  for (const directory of DISK_DIRECTORIES) {
    const real = await resolveFutureHostPath(directory);
    if (isWithin(path, real) && !mounted.some((target) => isWithin(target, real))) return `for it under ${directory}`;
  }
  return undefined;
}
