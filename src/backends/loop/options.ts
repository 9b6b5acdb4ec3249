import { TsvolError } from '../../common/errors.js';
import { formatSize, GiB } from '../../common/units.js';
import { boolean, hostPath, oneOf, type OptionTable, size } from '../option-kinds.js';
import { type Ownership, ownership } from '../ownership.js';
import { FILESYSTEMS } from './filesystems.js';

export type LoopOptions = Ownership & {
  size: number;
  fs: keyof typeof FILESYSTEMS;
  sparse: boolean;
  instant_snapshots?: boolean;
  pool?: string;
};

export type PoolOptions = LoopOptions & { pool: string };

export const loopOptions: OptionTable<LoopOptions> = {
  size,
  fs: oneOf('ext4', 'xfs', 'btrfs'),
  sparse: boolean,
  instant_snapshots: boolean,
  pool: hostPath,
  ...ownership,
};

const BLOCK = 4096;

export function settleLoopOptions(given: Partial<LoopOptions>): LoopOptions {
  const options = { size: GiB, fs: defaultFilesystem(given), sparse: false, ...given };
  const { minimum } = FILESYSTEMS[options.fs];
  if (options.size < minimum) {
    const cause = `size ${formatSize(options.size)} is below the minimum for ${options.fs}, ${formatSize(minimum)}`;
    throw new TsvolError('INVALID', cause, { hint: likelySize(options.size, minimum) });
  }
  if (options.pool !== undefined && wantsReflinks(options)) {
    throw new TsvolError('INVALID', 'instant_snapshots does not work in a pool, whose lock covers only a plain image', {
      hint: 'give instant_snapshots=false, or fs=btrfs, whose snapshots are instant in a pool too',
    });
  }
  return { ...options, size: Math.ceil(options.size / BLOCK) * BLOCK };
}

/** A shared pool refuses ext4. */
function defaultFilesystem({ pool, size: bytes = GiB }: Partial<LoopOptions>): LoopOptions['fs'] {
  return pool !== undefined && bytes >= FILESYSTEMS.xfs.minimum ? 'xfs' : 'ext4';
}

function likelySize(bytes: number, minimum: number): string {
  if (bytes === 0 || bytes >= 100_000) return 'give a larger size';
  return `a bare number is bytes: did you mean ${bytes}${bytes * 2 ** 20 >= Math.max(minimum, GiB / 10) ? 'M' : 'G'}?`;
}

/** btrfs has snapshots of its own, inside the image. */
export function wantsReflinks({ fs, instant_snapshots }: LoopOptions): boolean {
  return instant_snapshots === true && fs !== 'btrfs';
}
