import { GiB, MiB } from '../../common/units.js';
import type { Tool } from '../../linux/tools.js';

export interface Filesystem {
  minimum: number;
  mkfs: Tool;
  /** None may discard, which would give the reserved space back. Sectors of 4 KiB suit direct I/O on every disk. */
  mkfsArguments(size: number): string[];
  mountData: string;
  /** For a read-only copy that was taken frozen. */
  snapshotData: string;
}

export const BTRFS: Tool = { program: 'btrfs', package: 'btrfs-progs' };

export const FILESYSTEMS = {
  ext4: {
    minimum: 16 * MiB,
    mkfs: { program: 'mkfs.ext4', package: 'e2fsprogs' },
    // A new image reads as zeros, so its inode tables and journal need no wiping, now or after mounting.
    mkfsArguments: (size) =>
      `-q -F -b 4096 -m 0 -i ${bytesPerInode(size)} -E nodiscard,lazy_itable_init=1,lazy_journal_init=1`.split(' '),
    mountData: 'noinit_itable,errors=remount-ro',
    snapshotData: 'noload',
  },
  xfs: {
    minimum: 300 * MiB,
    mkfs: { program: 'mkfs.xfs', package: 'xfsprogs' },
    mkfsArguments: () => '-q -K -s size=4096'.split(' '),
    // A snapshot has its origin's UUID.
    mountData: 'nouuid',
    snapshotData: 'nouuid,norecovery',
  },
  btrfs: {
    minimum: 128 * MiB,
    mkfs: { program: 'mkfs.btrfs', package: 'btrfs-progs' },
    mkfsArguments: () => '-q -K'.split(' '),
    mountData: 'nodiscard',
    snapshotData: '',
  },
} satisfies Record<string, Filesystem>;

/** With an inode for each block, files that have content cannot run out of them. That costs 6%, so large volumes get half. */
function bytesPerInode(size: number): number {
  return size <= 4 * GiB ? 4096 : 8192;
}
