import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MAX_PACKET_BYTES, splitPackets } from '../../../dist/relay/sftp/framing.js';
import { encode, MalformedPacket, Reader } from '../../../dist/relay/sftp/packets.js';

fc.configureGlobal({ seed: 1, numRuns: 300 });

const bytes = (maxLength) => fc.uint8Array({ maxLength }).map((array) => Buffer.from(array));
const body = fc.oneof(
  { weight: 9, arbitrary: bytes(40) },
  fc.tuple(fc.integer({ min: 1, max: 70_000 }), fc.nat(255)).map(([size, byte]) => Buffer.alloc(size, byte)),
);
const packet = fc.tuple(fc.nat(255), fc.nat(2 ** 31 - 1), body).map(([type, id, rest]) => encode(type, id, [rest]));
const chunkSizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 9 }), fc.nat(100_000)), { maxLength: 60 });

/** Feeds a stream in chunks of the given sizes, then the rest. */
function split(stream, sizes) {
  const found = [];
  const feed = splitPackets((one) => found.push(one.toString('base64')));
  try {
    let at = 0;
    for (const size of [...sizes, stream.length]) feed(stream.subarray(at, (at += size)));
    return { found };
  } catch (error) {
    return { found, error };
  }
}
const asFound = (packets) => packets.map((one) => one.toString('base64'));

test('packets come out as they went in, however the stream is split', () => {
  fc.assert(
    fc.property(fc.array(packet), chunkSizes, (packets, sizes) => {
      expect(split(Buffer.concat(packets), sizes)).toEqual({ found: asFound(packets) });
    }),
  );
});

test('a truncated packet is never delivered', () => {
  fc.assert(
    fc.property(fc.array(packet), packet, fc.nat(), chunkSizes, (packets, last, kept, sizes) => {
      const stream = Buffer.concat([...packets, last.subarray(0, kept % last.length)]);
      expect(split(stream, sizes)).toEqual({ found: asFound(packets) });
    }),
  );
});

test('an impossible length is refused as soon as it is read, after the packets before it', () => {
  const length = fc.oneof(fc.nat(4), fc.integer({ min: MAX_PACKET_BYTES - 3, max: 2 ** 32 - 1 }));
  fc.assert(
    fc.property(fc.array(packet), length, chunkSizes, (packets, claimed, sizes) => {
      const header = Buffer.alloc(4);
      header.writeUInt32BE(claimed);
      const expected = { found: asFound(packets), error: expect.any(MalformedPacket) };
      expect(split(Buffer.concat([...packets, header]), sizes)).toEqual(expected);
    }),
  );
});

test('the largest packet passes', () => {
  const largest = encode(6, 1, [Buffer.alloc(MAX_PACKET_BYTES - 9, 7)]);
  expect(split(largest, [3, 65_536])).toEqual({ found: asFound([largest]) });
});

test('fields are read back as written, and a packet that ends early is refused', () => {
  const name = bytes(30).map((raw) => raw.toString('latin1'));
  const offset = fc.bigInt({ min: 0n, max: BigInt(Number.MAX_SAFE_INTEGER) });
  const fields = fc.array(fc.oneof(fc.integer({ min: 0, max: 2 ** 32 - 1 }), offset, name), { minLength: 1 });
  const readers = { number: (r) => r.uint32(), bigint: (r) => BigInt(r.uint64()), string: (r) => r.string() };
  fc.assert(
    fc.property(fields, fc.nat(), (written, kept) => {
      const whole = encode(1, 2, written);
      const readAll = (from) => written.map((field) => readers[typeof field](from));
      expect(readAll(new Reader(whole))).toEqual(written);
      expect(() => readAll(new Reader(whole.subarray(0, kept % whole.length)))).toThrow(MalformedPacket);
    }),
  );
});
