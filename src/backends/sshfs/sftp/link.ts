import type { Duplex } from 'node:stream';
import { splitPackets } from './framing.js';
import { type Attributes, attributesOf, encode, type Field, FXP, idOf } from './packets.js';
import { MalformedPacket, Reader, typeOf } from './packets.js';

export type OnReply = (reply: Buffer) => void;
export type Request = [type: number, ...fields: Field[]];

const SFTP_VERSION = 3;

/** One SFTP conversation with the server. Its handles and its unanswered requests end with it. */
export class Link {
  /** The server's greeting. */
  version: Buffer = Buffer.alloc(0);
  readonly extensions = new Set<string>();
  private readonly awaited = new Map<number, OnReply>();
  private readonly askers = new Set<(error: Error) => void>();
  private nextId = 0;

  /** `lost` aborts when the connection has ended, whoever ended it. */
  private constructor(
    private readonly stream: Duplex,
    private readonly lost: AbortController,
  ) {}

  static async open(stream: Duplex, lost: AbortController): Promise<Link> {
    const link = new Link(stream, lost);
    const feed = splitPackets((packet) => link.receive(packet));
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
      link.awaited.clear();
      for (const reject of link.askers) reject(lost.signal.reason as Error);
    });

    // The greetings have the version where other packets have their number.
    link.nextId = SFTP_VERSION;
    link.version = await link.ask(FXP.INIT);
    const reader = new Reader(link.version);
    while (reader.rest().length > 0) {
      link.extensions.add(reader.string());
      reader.bytes();
    }
    return link;
  }

  /** `onReply` runs in the order of the server's replies, and never if the link is lost first. */
  send(type: number, fields: Field[], onReply: OnReply = () => undefined): void {
    if (this.lost.signal.aborted) return;
    const id = this.nextId;
    this.nextId = (id + 1) >>> 0;
    this.awaited.set(id, onReply);
    this.stream.write(encode(type, id, fields));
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
      this.send(type, fields, (reply) => {
        this.askers.delete(reject);
        resolve(reply);
      });
    });
  }

  async lstat(path: string): Promise<Attributes | undefined> {
    return attributesOf(await this.ask(FXP.LSTAT, path));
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
