import { GiB, MiB } from '../../common/units.js';
import { isAtLeast } from '../../common/version.js';
import { runTool, type Tool } from '../../linux/tools.js';

export interface Filesystem {
  minimum: number;
  /** The oldest Linux that attaches and mounts what `mkfs` makes here, whichever version of it the plugin carries. */
  kernel: string;
  mkfs: Tool;
  /** Turns off what that kernel lacks. By the version of `mkfs` that first knows the words, since older ones refuse them. */
  laterFeatures?: Record<string, string>;
  /** None may discard, which would give the reserved space back. Sectors of 4 KiB suit direct I/O on every disk. */
  mkfsArguments(size: number): string[];
  mountData: string;
  /** For a read-only copy that was taken frozen. */
  snapshotData: string;
  /**
   * Whether an fsync fails if the journal has failed while it waited for the file's data. ext4 leaves that to the
   * device's flush, which succeeds on a host that a pool has shut out, since nothing is cached there.
   */
  reportsLostJournal: boolean;
}

export const XFS_GROWFS: Tool = { program: 'xfs_growfs', package: 'xfsprogs' };
export const BTRFS: Tool = { program: 'btrfs', package: 'btrfs-progs' };

/** In full, so that neither a newer e2fsprogs nor the host's mke2fs.conf adds any. */
const EXT4_FEATURES =
  'none,has_journal,ext_attr,resize_inode,dir_index,filetype,extent,64bit,flex_bg,sparse_super,large_file,huge_file,dir_nlink,extra_isize,metadata_csum';

export const FILESYSTEMS = {
  ext4: {
    minimum: 16 * MiB,
    kernel: '5.8',
    mkfs: { program: 'mkfs.ext4', package: 'e2fsprogs' },
    // A new image reads as zeros, so its inode tables and journal need no wiping, now or after mounting.
    mkfsArguments: (size) =>
      `-q -F -b 4096 -I 256 -m 0 -i ${bytesPerInode(size)} -O ${EXT4_FEATURES} -E nodiscard,lazy_itable_init=1,lazy_journal_init=1`.split(
        ' ',
      ),
    mountData: 'noinit_itable,errors=remount-ro',
    snapshotData: 'noload',
    reportsLostJournal: false,
  },
  xfs: {
    minimum: 300 * MiB,
    // For bigtime, without which times end in 2038.
    kernel: '5.10',
    mkfs: { program: 'mkfs.xfs', package: 'xfsprogs' },
    mkfsArguments: () => '-q -K -s size=4096'.split(' '),
    laterFeatures: { '5.19': '-i nrext64=0', '6.10': '-i exchange=0 -n parent=0', '6.13': '-m metadir=0' },
    // A snapshot has its origin's UUID.
    mountData: 'nouuid',
    snapshotData: 'nouuid,norecovery',
    reportsLostJournal: true,
  },
  btrfs: {
    minimum: 128 * MiB,
    kernel: '5.8',
    mkfs: { program: 'mkfs.btrfs', package: 'btrfs-progs' },
    mkfsArguments: () => '-q -K'.split(' '),
    laterFeatures: { '6.3': '-O ^block-group-tree' },
    mountData: 'nodiscard',
    snapshotData: '',
    reportsLostJournal: true,
  },
} satisfies Record<string, Filesystem>;

export async function makeFilesystem(
  filesystem: Filesystem,
  image: string,
  size: number,
  signal: AbortSignal,
): Promise<void> {
  const { mkfs, laterFeatures = {} } = filesystem;
  const later = Object.entries(laterFeatures);
  const version = later.length > 0 ? await runTool(mkfs, ['-V'], { signal }) : '';
  const pins = later.flatMap(([since, words]) => (isAtLeast(version, since) ? words.split(' ') : []));
  await runTool(mkfs, [...filesystem.mkfsArguments(size), ...pins, image], { signal });
}

/** With an inode for each block, files that have content cannot run out of them. That costs 6%, so large volumes get half. */
function bytesPerInode(size: number): number {
  return size <= 4 * GiB ? 4096 : 8192;
}
