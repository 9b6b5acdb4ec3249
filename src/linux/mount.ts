import { relative } from 'node:path';
import { hasCode, TsvolError } from '../common/errors.js';
import { syscall } from './addon.js';
import { hasCapability } from './capabilities.js';
import { mountsWithin } from './mount-table.js';

/** The flags of mount(2). */
export const MS = {
  RDONLY: 1,
  NOSUID: 2,
  NODEV: 4,
  NOEXEC: 8,
  SYNCHRONOUS: 16,
  REMOUNT: 32,
  MANDLOCK: 64,
  DIRSYNC: 128,
  NOSYMFOLLOW: 256,
  NOATIME: 1 << 10,
  NODIRATIME: 1 << 11,
  BIND: 1 << 12,
  REC: 1 << 14,
  UNBINDABLE: 1 << 17,
  PRIVATE: 1 << 18,
  SLAVE: 1 << 19,
  SHARED: 1 << 20,
  RELATIME: 1 << 21,
  STRICTATIME: 1 << 24,
  LAZYTIME: 1 << 25,
} as const;

/** The arguments of mount(2), less the target. */
export interface MountSpec {
  source: string;
  type: string;
  flags?: number;
  data?: string;
}

const PROPAGATION = MS.UNBINDABLE | MS.PRIVATE | MS.SLAVE | MS.SHARED;
const MNT_FORCE = 1;
const MNT_DETACH = 2;
/** The kernel copies one page of options and silently drops the rest. */
const MAX_DATA_BYTES = 4095;

/** Mounts wholly or not at all, including the further calls that bind flags and propagation need. */
export async function mount({ source, type, flags = 0, data = '' }: MountSpec, target: string): Promise<void> {
  if (Buffer.byteLength(data) > MAX_DATA_BYTES) {
    throw new TsvolError('INVALID', `the ${type} mount options pass the kernel's limit of ${MAX_DATA_BYTES} bytes`, {
      hint: 'use shorter paths',
    });
  }
  try {
    await syscall('mount', source, target, type, flags & ~PROPAGATION, data);
  } catch (cause) {
    if (hasCode(cause, 'EPERM')) requireMountPrivilege();
    if (!hasCode(cause, 'ENODEV')) throw cause;
    throw new TsvolError('UNSUPPORTED', `this kernel has no ${type} filesystem`, {
      hint: `load its module on the host with "modprobe ${type.replace(/\..*/, '')}"`,
      cause,
    });
  }
  try {
    const restrictions = flags & ~(PROPAGATION | MS.BIND | MS.REC);
    if (flags & MS.BIND && restrictions) {
      await syscall('mount', '', target, '', MS.REMOUNT | MS.BIND | restrictions, '');
    }
    if (flags & PROPAGATION) await syscall('mount', '', target, '', flags & (PROPAGATION | MS.REC), '');
  } catch (error) {
    await detach(target);
    throw error;
  }
}

export function bindMount(source: string, flags = 0): MountSpec {
  return { source, type: 'none', flags: MS.BIND | flags };
}

/** Binds a directory so that nothing done through the mount can change it, and so that it can move meanwhile. */
export async function mountForReading(directory: string, target: string): Promise<void> {
  const inner = mountsWithin(directory).find((entry) => entry.target !== directory);
  if (inner) {
    const cause = `another filesystem is mounted inside it, at ${relative(directory, inner.target)}, and would be left out`;
    throw new TsvolError('IN_USE', cause, { hint: 'unmount that first, or copy the directory with tar' });
  }
  await mount(bindMount(directory, MS.RDONLY | MS.NODEV | MS.NOSUID), target);
}

/** Fails with EBUSY while a process of this namespace uses the mount. */
export async function unmount(target: string): Promise<void> {
  await syscall('unmount', target, 0);
}

/**
 * Takes a mount out of the table at once, in use or not. That proves nothing about its filesystem being idle.
 * With `abort`, calls that wait on a FUSE or network filesystem fail, for every user of it.
 */
export async function detach(target: string, { abort = false } = {}): Promise<void> {
  await syscall('unmount', target, MNT_DETACH | (abort ? MNT_FORCE : 0));
}

export function requireMountPrivilege(): void {
  if (hasCapability('SYS_ADMIN')) return;
  throw new TsvolError('UNSUPPORTED', 'mounting needs CAP_SYS_ADMIN, which this process lacks', {
    hint: 'run it as root, with sudo',
  });
}
