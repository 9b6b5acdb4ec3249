import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseMountTable } from '../../dist/linux/mount-table.js';

const SETTINGS = { seed: 1, numRuns: 300 };

/** As the kernel writes a field. */
const escape = (text) => text.replace(/[ \t\n\\]/g, (one) => `\\${one.charCodeAt(0).toString(8).padStart(3, '0')}`);

const awkward = fc.constantFrom(' ', '\t', '\n', '\r', '\\', '040', '-', ' - ', '/', ',', 'é', '\u2028', 'a');
const text = fc.string({ unit: awkward, maxLength: 8 });
const path = text.map((rest) => `/${rest}`);
const entry = fc.record({
  device: fc.tuple(fc.nat(4095), fc.nat()).map((numbers) => numbers.join(':')),
  root: path,
  target: path,
  options: fc.subarray(['rw', 'nosuid', 'relatime'], { minLength: 1 }),
  propagation: fc.subarray(['shared:1', 'master:22', 'propagate_from:3', 'unbindable']),
  type: fc.constantFrom('ext4', 'fuse.sshfs', 'fuse.a b'),
  source: text,
  filesystemOptions: fc.constant(['rw', 'x=-']),
});

function lineOf({ device, root, target, options, propagation, type, source }) {
  const before = [31, 7, device, escape(root), escape(target), options.join(','), ...propagation];
  return `${[...before, '-', escape(type), escape(source), 'rw,x=-'].join(' ')}\n`;
}

test('any table is read back as it was written', () => {
  const check = (rows) => expect(parseMountTable(rows.map(lineOf).join(''))).toEqual(rows);
  fc.assert(
    fc.property(fc.array(entry), (rows) => void check(rows)),
    SETTINGS,
  );
});

test('a line that is cut short never changes the entries before it', () => {
  const property = fc.property(entry, fc.nat(), (row, at) => {
    const line = lineOf(row);
    expect(parseMountTable(line + line.slice(0, at % line.length))[0]).toEqual(row);
  });
  fc.assert(property, SETTINGS);
});
