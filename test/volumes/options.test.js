import fc from 'fast-check';
import { expect, test } from 'vitest';
import { dir } from '../../dist/backends/dir.js';
import { backends } from '../../dist/backends/registry.js';
import { describeError, TsvolError } from '../../dist/common/errors.js';
import { optionTableOf } from '../../dist/volumes/options/option-table.js';
import { chosenBackend, decodeOptions, readOptions, settleOptions } from '../../dist/volumes/options/parse-options.js';

const GiB = 2 ** 30;
const SEEDED = { seed: 20_251, numRuns: 1500 };

function parse(given) {
  const texts = readOptions(given);
  const backend = chosenBackend(texts) ?? dir;
  return { backend: backend.name, ...settleOptions(backend, decodeOptions(backend, texts)) };
}

function refusal(given) {
  try {
    return parse(given);
  } catch (error) {
    return describeError(error);
  }
}

const loop = { backend: 'loop', size: GiB, fs: 'ext4', sparse: false };

test.each([
  [{}, { backend: 'dir' }],
  [{ type: ' Loop ' }, loop],
  [{ SIZE: ' 1 GiB ' }, loop],
  [{ size: GiB, sparse: false }, loop],
  [
    { fs: 'XFS', sparse: '' },
    { ...loop, fs: 'xfs', sparse: true },
  ],
  [{ sparse: null }, { ...loop, sparse: true }],
  [
    { uid: 1000, Gid: '0', mode: '0o750' },
    { backend: 'dir', uid: 1000, gid: 0, mode: '0750' },
  ],
  [
    { base: '/a//b/', Volatile: 'Yes' },
    { backend: 'overlay', base: '/a/b', volatile: true },
  ],
  [{ 'snapshot-every': '1h' }, { backend: 'dir', snapshot_every: '3600s', snapshot_keep: 24 }],
  [
    { o: 'uid=1,gid=2,size=1g', UID: '1', GID: '2', SIZE: '1g', nocopy: '' },
    { ...loop, uid: 1, gid: 2 },
  ],
  [{ o: 'noquota', NOQUOTA: 'true' }, { backend: 'dir' }],
  [
    { type: 'tmpfs', device: 'tmpfs', o: 'size=1m', SIZE: '1m' },
    { backend: 'mount', type: 'tmpfs', device: 'tmpfs', o: 'size=1m' },
  ],
])('%j means %j', (given, meaning) => expect(parse(given)).toEqual(meaning));

test.each([
  [{ szie: '1G' }, /"szie" is not known; did you mean size\?/],
  [{ size: '1G', spares: '' }, /did you mean sparse\?/],
  [{ size: '1G', base: '/a' }, /base is for overlay volumes and size is for loop volumes/],
  [{ type: 'dir', size: '1G' }, /type=dir is for dir volumes and size is for loop/],
  [{ volatile: '' }, /volatile is for overlay volumes.*add base=/],
  [{ type: 'lopp' }, /"lopp" is not a backend; give one of dir, overlay, loop, sshfs/],
  [{ size: '10' }, /minimum for ext4, 16 MiB; a bare number is bytes: did you mean 10G\?/],
  [{ size: '512' }, /did you mean 512M\?/],
  [{ size: '100M', fs: 'xfs' }, /minimum for xfs, 300 MiB/],
  [{ size: '1,5G' }, /option size: "1,5G" is not a size/],
  [{ size: '1G', Size: '2G' }, /given twice/],
  [{ uid: 'postgres' }, /option uid: .* whole number/],
  [{ mode: 488 }, /not an octal mode.*quote it in YAML/],
  [{ mode: 511 }, /quote it in YAML/],
  [{ snapshot_every: 24 }, /has no unit; write it like 24h/],
  [{ 'password:hunter2': '' }, /^option "password\.\.\." is not known/],
  [{ fs: 'zfs' }, /give one of ext4, xfs, btrfs/],
  [{ base: '/a\0b' }, /NUL/],
  [{ snapshot_keep: '3' }, /add snapshot_every/],
  [{ snapshot_every: '0' }, /less than a second/],
  [{ mountpoint: '/a', from: 'x' }, /from does not apply to mountpoint volumes/],
  [{ from: '../x' }, /not a volume name/],
  [{ sshcmd: 'h:', ProxyCommand: 'x' }, /refused/],
  [JSON.parse('{"__proto__": "x"}'), /not known/],
])('%j is refused', (given, pattern) => expect(refusal(given)).toMatch(pattern));

const SSHFS = { sshcmd: 'me@host:/d' };
const octal = (bits) => `0${bits.toString(8).padStart(3, '0')}`;

test('a mode that YAML has read as a number is refused, unless its digits are a usual mode too', () => {
  const misread = [];
  for (let bits = 0o010; bits <= 0o7777; bits++) {
    if (bits > 0o777 && (bits & 0o600) !== 0o600) continue;
    const result = refusal({ mode: bits });
    if (typeof result === 'string') expect(result).toContain(`quote it in YAML, as "0${bits.toString(8)}"`);
    else if (bits & 0o400 && !(bits & ~(bits >> 3) & 0o77) && bits & 0o200)
      misread.push(`${octal(bits)} as ${result.mode}`);
    expect(parse({ mode: octal(bits) }).mode).toBe(bits.toString(8).padStart(4, '0'));
  }
  // Of the modes in which the owner reads and writes, and each class has no more than the one before.
  expect(misread).toEqual(['0620 as 0400', '0764 as 0500']);
});

test.each(['0', '400', '440', '444', '500', '550', '555', '600', '640', '711', '755', '777', '1777', '2775', '3770'])(
  'mode=%s needs no leading zero',
  (mode) => expect(parse({ mode }).mode).toBe(mode.padStart(4, '0')),
);

test('the same goes for the umask of sshfs', () => {
  for (const umask of [0o022, 0o027, 0o077, 0o177]) expect(refusal({ ...SSHFS, umask })).toMatch(/quote it in YAML/);
  for (const umask of ['0', '2', '22', '027', '77', '0177']) expect(parse({ ...SSHFS, umask }).umask).toBe(umask);
});

const keys = ['type', ...new Set(backends.flatMap((backend) => Object.keys(optionTableOf(backend))))];
const plausible = ['1G', '750', '0', 'yes', '', '/a', 'xfs', 'loop', '1h', 'a@b', 'me@host:/d', 'tmpfs', 'bind'];
const value = fc.oneof(fc.constantFrom(...plausible), fc.string({ unit: 'binary' }), fc.double(), fc.boolean());
const anyOptions = fc.dictionary(fc.oneof({ arbitrary: fc.constantFrom(...keys), weight: 9 }, fc.string()), value, {
  maxKeys: 3,
});

test('any options are refused with a cure, or settle to ones that mean themselves', () => {
  let accepted = 0;
  const property = fc.property(anyOptions, (given) => {
    let parsed;
    try {
      parsed = parse(given);
    } catch (error) {
      expect(error).toBeInstanceOf(TsvolError);
      expect(error.hint).toBeTruthy();
      return;
    }
    accepted++;
    const { backend, ...options } = parsed;
    const type = ['dir', 'overlay', 'loop'].includes(backend) ? { type: backend } : {};
    expect(parse({ ...type, ...options })).toEqual(parsed);
  });
  fc.assert(property, SEEDED);
  expect(accepted).toBeGreaterThan(100);
});

test('the case of a key, and - for _, change nothing', () => {
  const respell = (key) => key.toUpperCase().replaceAll('_', '-');
  const known = fc.dictionary(fc.constantFrom(...keys.filter((key) => key !== 'o')), fc.constantFrom(...plausible), {
    maxKeys: 3,
  });
  const property = fc.property(known, (given) => {
    expect(refusal(Object.fromEntries(Object.entries(given).map(([key, text]) => [respell(key), text])))).toEqual(
      refusal(given),
    );
  });
  fc.assert(property, SEEDED);
});
