import { readFileSync, statSync } from 'node:fs';
import { ignoring, quote } from '../../common/errors.js';
import { MiB } from '../../common/units.js';
import { syscall } from '../../linux/addon.js';
import { invalid } from '../mounts/mount.js';

export interface User {
  uid: number;
  gid: number;
  additionalGids: number[];
}

/** `USER[:GROUP]`, each a number or a name from the container's own files. With a group, the user has no others. */
export async function resolveUser(rootfs: string, text: string): Promise<User> {
  const [given, group] = text.split(':');
  const user = given || '0';
  const [users, groups] = await Promise.all([readTable(rootfs, '/etc/passwd'), readTable(rootfs, '/etc/group')]);
  const entry = users.find(([name, , id]) => (isNumber(user) ? id : name) === user);
  const uid = toId(entry?.[2] ?? user, 'user', '/etc/passwd');
  const named = group && !isNumber(group) ? groups.find(([name]) => name === group)?.[2] : undefined;
  const gid = toId(named ?? (group || (entry?.[3] ?? '0')), 'group', '/etc/group');
  const others =
    group || !entry ? [] : groups.filter(([, , , members]) => members?.split(',').includes(entry[0] ?? ''));
  const gids = others.flatMap(([, , id = '']) => (isNumber(id) ? Number(id) : []));
  return { uid, gid, additionalGids: [...new Set([gid, ...gids])] };
}

function toId(text: string, kind: string, file: string): number {
  if (isNumber(text) && Number(text) < 2 ** 31) return Number(text);
  throw invalid(`the container has no ${kind} ${quote(text)}`, `give a name from its ${file}, or a number`);
}

function isNumber(text: string): boolean {
  return /^\d+$/.test(text);
}

/** The image decides what is at the path, so it may be a symlink, a FIFO, a device or huge. */
async function readTable(rootfs: string, path: string): Promise<string[][]> {
  const real = await syscall('resolveInRoot', rootfs, path).catch(ignoring('ENOENT', 'ENOTDIR', 'ELOOP'));
  if (!real) return [];
  const entry = statSync(real);
  if (!entry.isFile() || entry.size > 16 * MiB) return [];
  const text = readFileSync(real, 'utf8');
  return text.split('\n').map((line) => line.trim().split(':'));
}
