import { TsvolError } from '../../common/errors.js';
import type { Tool } from '../../linux/tools.js';

export type Compression = 'none' | 'gzip' | 'zstd';

/** What to keep of each file, for writing and reading alike. Two filesystems show their own state as xattrs. */
export const KEEP_ALL = [
  '--numeric-owner',
  '--acls',
  '--xattrs',
  '--xattrs-include=*',
  '--xattrs-exclude=btrfs.*',
  '--xattrs-exclude=trusted.SGI_ACL_*',
];

export const COMPRESSORS = {
  gzip: { tool: { program: 'gzip', package: 'gzip' }, pack: ['-c'], unpack: ['-dc'] },
  zstd: { tool: { program: 'zstd', package: 'zstd' }, pack: ['-qc', '-T0'], unpack: ['-qdc', '--long=31'] },
} satisfies Record<string, { tool: Tool; pack: string[]; unpack: string[] }>;

/** Enough of an archive's start for `detectCompression`. */
export const START_BYTES = 512;

const OTHER_FORMATS = { xz: /^fd377a585a00/, bzip2: /^425a683[1-9]314159/, zip: /^504b0304/, lz4: /^04224d18/ };

export function detectCompression(start: Buffer): Compression {
  const hex = start.subarray(0, 8).toString('hex');
  if (start.toString('latin1', 257, 262) === 'ustar') return 'none';
  if (hex.startsWith('1f8b')) return 'gzip';
  // pzstd starts with a skippable frame.
  if (/^(28b52ffd|5.2a4d18)/.test(hex)) return 'zstd';
  const other = Object.entries(OTHER_FORMATS).find(([, magic]) => magic.test(hex))?.[0];
  if (other === undefined && start.length >= START_BYTES) return 'none';
  const kind = other ?? (start.length === 0 ? 'empty' : 'too short to be tar');
  throw new TsvolError('INVALID', `the archive is ${kind}`, {
    hint: 'give tar: plain, or compressed with gzip or zstd',
  });
}
