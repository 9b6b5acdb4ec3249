// A container that shares the volume could swap a checked subpath for a symlink before runc mounts it. So the subpath
// is opened, the open file is checked, and runc is given a bind mount of that very file.
import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { mkdir, open, readlink, realpath, rmdir, unlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ignoring, quote, TsvolError } from '../../common/errors.js';
import { bindMount, detach, mount, MS } from '../../linux/mount.js';
import { isWithin } from '../../linux/paths.js';
import { RUN_DIRECTORY } from '../state.js';
import { invalid } from './mount.js';

const O_PATH = 0o10000000;
const PINS = join(RUN_DIRECTORY, 'subpaths');

/** Returns a path that stays the volume's `subpath` until `unpinSubpath`. */
export async function pinSubpath(holder: string, mountpoint: string, subpath: string): Promise<string> {
  const root = await realpath(mountpoint);
  const file = await open(join(root, subpath), O_PATH).catch(ignoring('ENOENT', 'ENOTDIR', 'ELOOP'));
  if (!file) {
    throw new TsvolError('NOT_FOUND', `the subpath ${quote(subpath)} does not exist`, {
      hint: 'make it in the volume first',
    });
  }
  try {
    const opened = `/proc/self/fd/${file.fd}`;
    if (!isWithin(await readlink(opened), root)) {
      throw invalid(`the subpath ${quote(subpath)} leaves the volume by a symlink`, 'name a path inside the volume');
    }
    mkdirSync(PINS, { recursive: true, mode: 0o700 });
    const pin = join(PINS, holder);
    await ((await file.stat()).isDirectory() ? mkdir(pin) : writeFile(pin, ''));
    await mount(bindMount(opened, MS.REC | MS.PRIVATE), pin);
    return pin;
  } finally {
    await file.close();
  }
}

/** Nothing here deletes recursively, since a pin leads into a volume. */
export async function unpinSubpath(holder: string): Promise<void> {
  const pin = join(PINS, holder);
  if (!existsSync(PINS) || !readdirSync(PINS).includes(holder)) return;
  await detach(pin).catch(ignoring('EINVAL'));
  await rmdir(pin).catch(ignoring('ENOTDIR'));
  await unlink(pin).catch(ignoring('ENOENT'));
}
