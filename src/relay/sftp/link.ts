import type { Duplex, Readable, Writable } from 'node:stream';
import { splitPackets } from './framing.js';
import { isOpenSsh, readGreeting, SFTP_VERSION } from './greeting.js';
import { type Attributes, attributesOf, encode, type Field, FXP, idOf } from './packets.js';
import { MalformedPacket, typeOf } from './packets.js';

export type OnReply = (reply: Buffer) => void;
export type Request = [type: number, ...fields: Field[]];

export interface Write {
  remote: string;
  offset: number;
  data: Buffer;
  /** Where the file is. Left out for an append, whose place depends on its turn. */
  path?: string;
}

const LARGE_BYTES = 16 * 1024;

/** One SFTP conversation with the server. Its handles and its unanswered requests end with it. */
export class Link {
  extensions = new Map<string, string>();
  /** The greeting is that of OpenSSH's server, whose behaviour is known. */
  isOpenSsh = false;
  /** When the server last sent anything, by `performance.now()`. */
  heardAt = performance.now();
  private readonly output: Writable;
  private greeted = false;
  /** The quickest answer to `ask`, which comes close to the round trip. */
  protected quickestMs = Infinity;
  private readonly awaited = new Map<number, OnReply>();
  private readonly askers = new Set<(error: Error) => void>();
  /** The greetings have the version where other packets have their number. */
  private nextId = SFTP_VERSION;
  private batch: Buffer[] = [];

  /** `lost` aborts when the connection has ended, whoever ended it. */
  constructor(
    streams: Duplex | { input: Readable; output: Writable },
    protected readonly lost: AbortController,
  ) {
    const { input, output } = 'input' in streams ? streams : { input: streams, output: streams };
    this.output = output;
    const feed = splitPackets((packet) => this.receive(packet));
    input.on('data', (chunk: Buffer) => {
      this.heardAt = performance.now();
      try {
        feed(chunk);
      } catch (error) {
        lost.abort(error);
      }
    });
    const ended = (): void => lost.abort(new Error('the server ended the SFTP session'));
    input.on('end', ended).on('close', ended).on('error', ended);
    lost.signal.addEventListener('abort', () => {
      this.awaited.clear();
      for (const reject of this.askers) reject(lost.signal.reason as Error);
    });
  }

  /** Comes before anything else. */
  async greet(): Promise<this> {
    this.extensions = readGreeting(await this.ask(FXP.INIT));
    this.isOpenSsh = isOpenSsh(this.extensions);
    this.greeted = true;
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

  async stat(path: string): Promise<Attributes | undefined> {
    return attributesOf(await this.ask(FXP.STAT, path));
  }

  /** Lets work that uses `ask` run on its own. If it fails, the link ends. */
  run(work: Promise<unknown>): void {
    work.catch((error: unknown) => this.lost.abort(error));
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
    this.output.write(Buffer.concat(this.batch));
    this.batch = [];
    if (tail) this.output.write(tail);
  }

  private receive(packet: Buffer): void {
    if (this.lost.signal.aborted) return;
    const onReply = this.awaited.get(idOf(packet));
    if (!onReply || (typeOf(packet) === FXP.VERSION) === this.greeted) {
      throw new MalformedPacket('the server sent an SFTP packet that answers nothing');
    }
    this.awaited.delete(idOf(packet));
    onReply(packet);
  }
}
