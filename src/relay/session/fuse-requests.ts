import { closeSync, writeSync } from 'node:fs';
import { constants, endianness } from 'node:os';
import { ignoring } from '../../common/errors.js';
import { HEADER_BYTES, idOf, typeOf } from '../sftp/packets.js';

/** The packets of addon/sshfs/origin.c. */
const ORIGIN = 250;
const INTERRUPTED = 251;
const ORIGIN_IS_CLOSE = 252;
const KEPT_INTERRUPTS = 1000;

/** The FUSE request that sshfs sent an SFTP request for. */
export interface Origin {
  unique: bigint;
  /** The caller's thread ID. */
  thread: number;
  /** It is a close(2), which sshfs was given as an fsync. */
  isClose: boolean;
}

/**
 * Tracks the origin of each SFTP request: the number of the FUSE request that sshfs sent it for.
 * That makes up for three gaps in sshfs:
 * it reports a failed read as the end of the file, so a copy would be cut short and succeed; it ignores signals, so
 * the call of a killed process could not be told from those of the living; and it does not rewind directories.
 */
export class FuseRequests {
  private next: Origin | undefined;
  private readonly interrupted = new Set<bigint>();

  /** `device` is a descriptor of the mount's FUSE device. */
  constructor(private device: number | undefined) {}

  /** Consumes a packet if the preloaded library sent it, and returns whether it did. */
  note(packet: Buffer): boolean {
    const type = typeOf(packet);
    if (type < ORIGIN) return false;
    if (type === INTERRUPTED) {
      this.interrupted.add(packet.readBigUInt64BE(HEADER_BYTES));
      const [oldest = 0n] = this.interrupted;
      if (this.interrupted.size > KEPT_INTERRUPTS) this.interrupted.delete(oldest);
    } else {
      this.next = {
        unique: packet.readBigUInt64BE(HEADER_BYTES),
        thread: idOf(packet),
        isClose: type === ORIGIN_IS_CLOSE,
      };
    }
    return true;
  }

  /** The origin of the request that has just come. */
  take(): Origin | undefined {
    const { next } = this;
    this.next = undefined;
    return next;
  }

  wasInterrupted(origin: bigint | undefined): boolean {
    return origin !== undefined && this.interrupted.has(origin);
  }

  /** Answers the kernel with EIO ahead of sshfs, whose own answer it then drops. */
  fail(origin: bigint | undefined): void {
    if (this.device === undefined) return;
    // This ends the relay: a dead mount is better than a short file.
    if (origin === undefined) throw new Error('a read has failed, and sshfs did not say whose it was');
    this.answer(origin, constants.errno.EIO);
  }

  /** Answers the kernel ahead of sshfs, which then neither sees the data nor caches it. */
  answer(origin: bigint, errno: number, data = Buffer.alloc(0)): void {
    if (this.device === undefined) return;
    const header = new DataView(new ArrayBuffer(16));
    const little = endianness() === 'LE';
    header.setUint32(0, header.byteLength + data.length, little);
    header.setInt32(4, -errno, little);
    header.setBigUint64(8, origin, little);
    try {
      writeSync(this.device, Buffer.concat([new Uint8Array(header.buffer), data]));
    } catch (error) {
      // It is answered already, or the mount is gone.
      ignoring('ENOENT', 'ENODEV')(error);
    }
  }

  /** For when sshfs has ended. Calls on the mount would wait for as long as anyone holds the device. */
  close(): void {
    if (this.device !== undefined) closeSync(this.device);
    this.device = undefined;
  }
}
