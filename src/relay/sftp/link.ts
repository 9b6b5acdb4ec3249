import type { Duplex } from 'node:stream';
import { splitPackets } from './framing.js';
import { type Attributes, attributesOf, encode, type Field, FXP, idOf } from './packets.js';
import { MalformedPacket, Reader, typeOf } from './packets.js';

export type OnReply = (reply: Buffer) => void;
export type Request = [type: number, ...fields: Field[]];

export interface Write {
  remote: string;
  offset: number;
  data: Buffer;
  /** Where the file is. Left out for an append, whose place depends on its turn. */
  path?: string;
}

const SFTP_VERSION = 3;
const LARGE_BYTES = 16 * 1024;

/** One SFTP conversation with the server. Its handles and its unanswered requests end with it. */
export class Link {
  /** The server's greeting. */
  version: Buffer = Buffer.alloc(0);
  readonly extensions = new Set<string>();
  /** The quickest answer to `ask`, which comes close to the round trip. */
  protected quickestMs = Infinity;
  private readonly awaited = new Map<number, OnReply>();
  private readonly askers = new Set<(error: Error) => void>();
  /** The greetings have the version where other packets have their number. */
  private nextId = SFTP_VERSION;
  private batch: Buffer[] = [];

  /** `lost` aborts when the connection has ended, whoever ended it. */
  constructor(
    private readonly stream: Duplex,
    protected readonly lost: AbortController,
  ) {
    const feed = splitPackets((packet) => this.receive(packet));
    stream.on('data', (chunk: Buffer) => {
      try {
        feed(chunk);
      } catch (error) {
        lost.abort(error);
      }
    });
    const ended = (): void => lost.abort(new Error('the server ended the SFTP session'));
    stream.on('end', ended).on('close', ended).on('error', ended);
    lost.signal.addEventListener('abort', () => {
      this.awaited.clear();
      for (const reject of this.askers) reject(lost.signal.reason as Error);
    });
  }

  /** Comes before anything else. */
  async greet(): Promise<this> {
    this.version = await this.ask(FXP.INIT);
    const reader = new Reader(this.version);
    while (reader.rest().length > 0) {
      this.extensions.add(reader.string());
      reader.bytes();
    }
    return this;
  }

  /** `onReply` runs in the order of the server's replies, and never if the link is lost first. */
  send(type: number, fields: Field[], onReply: OnReply = () => undefined): void {
    this.transmit(type, fields, onReply);
  }

  /** As `send`, for a write at an offset. */
  write({ remote, offset, data }: Write, onReply: OnReply): void {
    this.transmit(FXP.WRITE, [remote, BigInt(offset), data.length], onReply, data);
  }

  /** Sends several requests in one flight. */
  sendAll(requests: Request[], onReplies: (replies: Buffer[]) => void): void {
    const replies: Buffer[] = [];
    let left = requests.length;
    requests.forEach(([type, ...fields], index) => {
      this.send(type, fields, (reply) => {
        replies[index] = reply;
        if (--left === 0) onReplies(replies);
      });
    });
  }

  /** Rejects if the link is lost first. */
  ask(type: number, ...fields: Field[]): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      this.lost.signal.throwIfAborted();
      this.askers.add(reject);
      const asked = performance.now();
      this.send(type, fields, (reply) => {
        this.quickestMs = Math.min(this.quickestMs, performance.now() - asked);
        this.askers.delete(reject);
        resolve(reply);
      });
    });
  }

  async lstat(path: string): Promise<Attributes | undefined> {
    return attributesOf(await this.ask(FXP.LSTAT, path));
  }

  /** Small packets of one turn of the event loop share an SSH packet, and a large `tail` is not copied. */
  protected transmit(type: number, fields: Field[], onReply: OnReply, tail?: Buffer): void {
    if (this.lost.signal.aborted) return;
    const id = this.nextId;
    this.nextId = (id + 1) >>> 0;
    this.awaited.set(id, onReply);
    const head = encode(type, id, fields);
    head.writeUInt32BE(head.length - 4 + (tail?.length ?? 0));
    if (this.batch.push(head) === 1) process.nextTick(() => this.flush());
    if (!tail) return;
    if (tail.length < LARGE_BYTES) this.batch.push(tail);
    else this.flush(tail);
  }

  private flush(tail?: Buffer): void {
    if (this.batch.length === 0 || this.lost.signal.aborted) return;
    this.stream.write(Buffer.concat(this.batch));
    this.batch = [];
    if (tail) this.stream.write(tail);
  }

  private receive(packet: Buffer): void {
    if (this.lost.signal.aborted) return;
    const onReply = this.awaited.get(idOf(packet));
    if (!onReply || (typeOf(packet) === FXP.VERSION) !== (this.version.length === 0)) {
      throw new MalformedPacket('the server sent an SFTP packet that answers nothing');
    }
    this.awaited.delete(idOf(packet));
    onReply(packet);
  }
}
