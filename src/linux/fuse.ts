import { constants, type FileHandle, open } from 'node:fs/promises';
import { TsvolError } from '../common/errors.js';
import { mount, MS } from './mount.js';

export interface FuseMount {
  source: string;
  /** Shown in the mount table as `fuse.SUBTYPE`. */
  subtype: string;
  flags?: number;
  /** Options for the kernel's side, such as `allow_other`. */
  options?: string[];
}

/**
 * Mounts a FUSE filesystem that has no server yet. Hand the descriptor to one as `/dev/fd/N`, then close it:
 * calls on the mount wait while it is open and unserved, and fail with ENOTCONN once its last copy is closed.
 */
export async function mountFuse(spec: FuseMount, target: string): Promise<FileHandle> {
  const device = await openFuseDevice();
  const rootMode = constants.S_IFDIR.toString(8);
  const data = [`fd=${device.fd}`, `rootmode=${rootMode}`, 'user_id=0', 'group_id=0', ...(spec.options ?? [])];
  const flags = MS.NOSUID | MS.NODEV | (spec.flags ?? 0);
  try {
    await mount({ source: spec.source, type: `fuse.${spec.subtype}`, flags, data: data.join(',') }, target);
    return device;
  } catch (error) {
    await device.close();
    throw error;
  }
}

export async function openFuseDevice(): Promise<FileHandle> {
  try {
    return await open('/dev/fuse', 'r+');
  } catch (cause) {
    throw new TsvolError('UNSUPPORTED', '/dev/fuse cannot be opened', {
      hint: 'run "modprobe fuse" on the host, and run tsvol as root',
      cause,
    });
  }
}
