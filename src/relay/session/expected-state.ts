import type { Attributes } from '../sftp/packets.js';

export type Change =
  | { kind: 'write'; offset: number; data: Buffer }
  | { kind: 'append'; data: Buffer }
  | { kind: 'truncate'; size: number }
  /** New times, mode or owner. */
  | { kind: 'touch' };

export interface Sample {
  offset: number;
  data: Buffer;
}

export const SAMPLE_BYTES = 256;
const MAX_SAMPLES = 4;

/** What an open file must look like, going by the server's answers. SFTP has no inode numbers to compare. */
export class ExpectedState {
  size = 0;
  /** Unknown from a change until the next FSTAT. */
  mtime: number | undefined;
  uid: number | undefined;
  /** A few ranges of its content: the first that was read or written, and the latest. */
  samples: Sample[] = [];
  /** The end of our last append. It lies at the end of `size`, or further on if others append too. */
  appended: Buffer | undefined;
  /** It is used as logs are, appended to or read to its end, so others may make it longer. */
  mayGrow = false;

  /** Takes in the attributes of the file itself, not of its path. */
  observe({ size = this.size, mtime, uid }: Attributes): void {
    if (size === this.size && this.appended) this.addSample(size - this.appended.length, this.appended);
    const rewritten = size < this.size || (size === this.size && mtime !== (this.mtime ?? mtime));
    if (rewritten) this.samples = [];
    Object.assign(this, { size, mtime, uid, appended: undefined });
  }

  read(offset: number, data: Buffer): void {
    const end = offset + data.length;
    this.addSample(offset, data);
    if (end >= this.size) this.mayGrow = true;
    if (end > this.size) Object.assign(this, { size: end, mtime: undefined, appended: undefined });
  }

  apply(change: Change): void {
    this.mtime = undefined;
    if (change.kind === 'touch') {
      this.uid = undefined;
    } else if (change.kind === 'append') {
      this.size += change.data.length;
      if (change.data.length > 0) this.appended = Buffer.from(change.data.subarray(-SAMPLE_BYTES));
    } else if (change.kind === 'write') {
      this.size = Math.max(this.size, change.offset + change.data.length);
      this.forgetBytesOf(change);
      this.addSample(change.offset, change.data);
    } else {
      this.size = change.size;
      this.forgetBytesOf(change);
    }
  }

  /** Forgets the bytes that a change of unknown outcome may have replaced. */
  forgetBytesOf(change: Change & { kind: 'write' | 'truncate' }): void {
    this.appended = undefined;
    if (change.kind === 'write') this.dropSamples(change.offset, change.offset + change.data.length);
    else this.dropSamples(change.size, Infinity);
  }

  copy(): ExpectedState {
    return Object.assign(new ExpectedState(), this);
  }

  addSample(offset: number, data: Buffer | undefined): void {
    if (!data?.length) return;
    const end = offset + data.length;
    const tail = Buffer.from(data.subarray(-SAMPLE_BYTES));
    this.dropSamples(offset, end);
    if (this.samples.length >= MAX_SAMPLES) this.samples.splice(1, 1);
    this.samples.push({ offset: end - tail.length, data: tail });
  }

  private dropSamples(start: number, end: number): void {
    this.samples = this.samples.filter(({ offset, data }) => offset >= end || offset + data.length <= start);
  }
}
