import fc from 'fast-check';
import { expect, test } from 'vitest';
import { TsvolError } from '../../dist/common/errors.js';
import { holdBack } from '../../dist/common/hold-back.js';
import { formatSize, parseDuration, parseSize } from '../../dist/common/units.js';

const SEEDED = { seed: 7, numRuns: 1000 };

test.each(['1g', '1G', '1GB', '1Gi', '1GiB', '1 GiB', ' 1024m ', '1.0G', '1073741824', '1073741824b'])(
  '%j is a gibibyte',
  (text) => expect(parseSize(text)).toBe(2 ** 30),
);

test.each(['', 'G', '-1G', '1e9', '1,5G', '1GG', '0x10', '1iB', '9999999P'])('%j is no size', (text) =>
  expect(() => parseSize(text)).toThrow(/is not a size/),
);

test.each([
  ['90', 90],
  ['5 min', 300],
  ['1h30m', 5400],
  ['1.5H', 5400],
  ['2 days', 172_800],
  ['0', 0],
])('%j is %i seconds', (text, seconds) => expect(parseDuration(text)).toBe(seconds));

test('a duration of more than a century is refused as such', () => {
  expect(parseDuration('36500d')).toBe(36_500 * 86_400);
  expect(() => parseDuration('36501d')).toThrow('is too long');
});

test('every spelling of a unit is the same power of 1024', () => {
  const spelling = fc.tuple(fc.constantFrom('', ' '), fc.constantFrom('', 'i', 'b', 'iB', 'B'), fc.boolean());
  const property = fc.property(fc.nat(4000), fc.nat(3), spelling, (count, power, [space, suffix, lower]) => {
    const text = `${count}${space}${'KMGT'[power]}${suffix}`;
    expect(parseSize(lower ? text.toLowerCase() : text)).toBe(count * 1024 ** (power + 1));
  });
  fc.assert(property, SEEDED);
});

test('a size that is shown reads back to within its rounding', () => {
  const property = fc.property(fc.integer({ min: 0, max: 2 ** 52 }), (bytes) => {
    expect(Math.abs(parseSize(formatSize(bytes)) - bytes)).toBeLessThanOrEqual(bytes * 0.051);
  });
  fc.assert(property, SEEDED);
});

test.each([parseSize, parseDuration])('%o gives a usable number or a refusal for any text', (parse) => {
  const property = fc.property(fc.string({ unit: fc.constantFrom(...'0123456789. kmgibhsde-+') }), (text) => {
    let number;
    try {
      number = parse(text);
    } catch (error) {
      return error instanceof TsvolError;
    }
    return number >= 0 && number <= Number.MAX_SAFE_INTEGER;
  });
  fc.assert(property, SEEDED);
});

test('holdBack splits any stream at the given distance from its end', async () => {
  const property = fc.asyncProperty(
    fc.array(fc.uint8Array()),
    fc.integer({ min: 1, max: 40 }),
    async (chunks, count) => {
      const stream = holdBack(chunks.map(Buffer.from), count);
      const passed = [];
      let next;
      while (!(next = await stream.next()).done) passed.push(next.value);
      const whole = Buffer.concat(chunks);
      expect([Buffer.concat(passed), next.value]).toEqual([whole.subarray(0, -count), whole.subarray(-count)]);
    },
  );
  await fc.assert(property, { ...SEEDED, numRuns: 300 });
});
