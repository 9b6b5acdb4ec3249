import { HEADER_BYTES, MalformedPacket } from './packets.js';

/** OpenSSH's limit, with the length field. */
export const MAX_PACKET_BYTES = 256 * 1024 + 4;

/**
 * Cuts a byte stream into packets. Feed the returned function each chunk. It throws at an impossible length, before
 * setting memory aside for it, and the stream is then of no further use.
 */
export function splitPackets(onPacket: (packet: Buffer) => void): (chunk: Buffer) => void {
  /** Fewer than the four bytes of a length. */
  let stub: Buffer | undefined;
  let partial: Buffer | undefined;
  let filled = 0;

  return (chunk) => {
    let rest = stub ? Buffer.concat([stub, chunk]) : chunk;
    stub = undefined;
    while (rest.length > 0) {
      if (partial) {
        const copied = rest.copy(partial, filled);
        filled += copied;
        if (filled < partial.length) return;
        const packet = partial;
        partial = undefined;
        rest = rest.subarray(copied);
        onPacket(packet);
      } else if (rest.length < 4) {
        stub = rest;
        return;
      } else {
        const size = 4 + rest.readUInt32BE(0);
        if (size < HEADER_BYTES || size > MAX_PACKET_BYTES) {
          throw new MalformedPacket(`an SFTP packet claims to have ${size} bytes`);
        }
        if (size > rest.length) {
          partial = Buffer.allocUnsafe(size);
          filled = 0;
        } else {
          onPacket(rest.subarray(0, size));
          rest = rest.subarray(size);
        }
      }
    }
  };
}
