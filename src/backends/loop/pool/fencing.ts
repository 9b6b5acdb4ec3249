/**
 * Which filesystems may hold a pool. A shared one must fence: once it has given a file's lock to another host, the
 * host that had it gets nothing but errors from the descriptor that was locked.
 */
import { readFile } from 'node:fs/promises';
import { TsvolError } from '../../../common/errors.js';
import { asHostPath } from '../../../linux/host.js';
import { type MountEntry, mountHolding } from '../../../linux/mount-table.js';

export type PoolKind = 'local' | 'cephfs' | 'nfs4';

export interface Fencing {
  kind: PoolKind;
  /** Whether a host without the lock can change nothing at all. Otherwise only the locked descriptor is fenced. */
  coversPaths: boolean;
}

const LOCAL = ['ext4', 'xfs', 'btrfs'];
const RECOVER_LOST_LOCKS = '/sys/module/nfs/parameters/recover_lost_locks';

const UNSAFE_NFS_OPTIONS: [RegExp, string][] = [
  [/^(nolock|local_lock=(?!none$).*)$/, 'keeps its locks to this host'],
  [/^soft(err)?$/, 'gives up writes that may still reach the server later'],
  [/^nocto$/, "hides other hosts' changes"],
];

/** Throws the reason if the filesystem that holds a real path cannot hold a pool. It does not touch that filesystem. */
export async function requireFencing(path: string): Promise<Fencing> {
  const mount = mountHolding(path);
  const isNfs = ['nfs', 'nfs4'].includes(mount.type);
  return judgeMount(mount, isNfs ? await readFile(RECOVER_LOST_LOCKS, 'utf8').catch(() => '') : '');
}

export function judgeMount(
  { type, target, filesystemOptions: options }: MountEntry,
  recoverLostLocks: string,
): Fencing {
  const refuse = (cause: string, hint: string): TsvolError =>
    new TsvolError('UNSUPPORTED', `${asHostPath(target)} cannot hold a pool: ${cause}`, { hint });
  if (LOCAL.includes(type)) return { kind: 'local', coversPaths: true };
  if (type === 'ceph' || type === 'fuse.ceph-fuse') {
    return { kind: 'cephfs', coversPaths: !options.includes('recover_session=clean') };
  }
  if (type !== 'nfs' && type !== 'nfs4') {
    const cause = `${type} is not known to keep the data and stop a host that has lost its lock`;
    throw refuse(cause, 'use CephFS, NFSv4, or a local ext4, xfs or btrfs');
  }
  const version = options.find((option) => option.startsWith('vers='))?.slice('vers='.length) ?? '';
  if (!/^4\.[012]$/.test(version)) {
    throw refuse(`NFSv${version} does not stop a host that has lost its lock`, 'mount it with vers=4.2');
  }
  for (const [pattern, effect] of UNSAFE_NFS_OPTIONS) {
    const option = options.find((one) => pattern.test(one));
    if (option) throw refuse(`it is mounted with ${option}, which ${effect}`, 'mount it without that');
  }
  if (recoverLostLocks.trim() !== 'N') {
    const cause = 'nfs.recover_lost_locks is not off, so this host would write on after losing its lock';
    throw refuse(cause, `write N to ${RECOVER_LOST_LOCKS}, and take it out of /etc/modprobe.d`);
  }
  return { kind: 'nfs4', coversPaths: false };
}
