/** The compressions of tar archives, for tsvol and tsrun alike. */
import { TsvolError } from '../../common/errors.js';
import type { Tool } from '../tools.js';

export interface Filter {
  tool: Tool;
  args: string[];
}

const GZIP: Tool = { program: 'gzip', package: 'gzip' };
const ZSTD: Tool = { program: 'zstd', package: 'zstd' };
const XZ: Tool = { program: 'xz', package: 'xz-utils' };

export const COMPRESSORS = {
  none: undefined,
  gzip: { tool: GZIP, args: ['-c'] },
  zstd: { tool: ZSTD, args: ['-qc', '-T0'] },
} satisfies Record<string, Filter | undefined>;

export type Compression = keyof typeof COMPRESSORS;

/** All that GNU tar recognises. Each `magic` matches the start of the archive, in hex. */
const DECOMPRESSORS: Record<string, Filter & { magic: RegExp }> = {
  gzip: { magic: /^1f8b/, tool: GZIP, args: ['-dc'] },
  // pzstd starts with a skippable frame.
  zstd: { magic: /^(28b52ffd|5.2a4d18)/, tool: ZSTD, args: ['-qdc', '--long=31'] },
  bzip2: { magic: /^425a683[1-9]/, tool: { program: 'bzip2', package: 'bzip2' }, args: ['-dc'] },
  xz: { magic: /^fd377a585a00/, tool: XZ, args: ['-dc'] },
  lzma: { magic: /^5d0000/, tool: XZ, args: ['-dc', '--format=lzma'] },
  lzip: { magic: /^4c5a4950/, tool: { program: 'lzip', package: 'lzip' }, args: ['-dc'] },
  lzop: { magic: /^894c5a4f/, tool: { program: 'lzop', package: 'lzop' }, args: ['-dc'] },
  compress: { magic: /^1f9d/, tool: GZIP, args: ['-dc'] },
};

const OTHER_FORMATS = { zip: /^504b0304/, lz4: /^04224d18/, '7z': /^377abcaf/ };

/** Enough of an archive's start for `findDecompressor`. */
export const START_BYTES = 512;

/** Nothing for plain tar. */
export function findDecompressor(start: Buffer): Filter | undefined {
  if (start.toString('latin1', 257, 262) === 'ustar') return undefined;
  const hex = start.subarray(0, 8).toString('hex');
  const known = Object.values(DECOMPRESSORS).find(({ magic }) => magic.test(hex));
  if (known) return known;
  const other = Object.entries(OTHER_FORMATS).find(([, magic]) => magic.test(hex))?.[0];
  if (other === undefined && start.length >= START_BYTES) return undefined;
  const kind = other ?? (start.length === 0 ? 'empty' : 'too short to be tar');
  throw new TsvolError('INVALID', `the archive is ${kind}`, {
    hint: `give tar: plain, or compressed with ${Object.keys(DECOMPRESSORS).join(', ')}`,
  });
}
