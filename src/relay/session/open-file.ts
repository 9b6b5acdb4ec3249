import { constants } from 'node:fs';
import type { Link, Request } from '../sftp/link.js';
import { ATTR, attributesOf, dataOf, FXP, handleOf, kindOf, OPEN, STATUS, statusOf } from '../sftp/packets.js';
import { type Change, ExpectedState, SAMPLE_BYTES } from './expected-state.js';
import { matchFile } from './match-file.js';
import { looksSame } from './recent-attributes.js';
import type { ServerTraits } from './server-traits.js';

export interface FileHandle {
  file: OpenFile;
  /** The flags to open it with again. */
  flags: number;
  /** The server's name for it on the current link. Without one, calls on it fail. */
  remote: string | undefined;
  /** It has lost a write. Later ones would leave a hole, and fsync must not succeed. */
  broken?: boolean;
  wasRead?: boolean;
  /** It was opened to append, on a server that writes at the given offset instead. */
  appendsByOffset?: boolean;
  /** The attributes that came with its creation, and the kernel's request that they are good for. */
  created?: { origin: bigint; reply: Buffer };
}

const REFRESH_AFTER_MS = 100;
const READ_BYTES = 32 * 1024;
export const OWNER_READ_WRITE = 0o600;

export interface Reopening {
  link: Link;
  /** Nothing else is being opened, so a failure is not for want of descriptors that others hold for a moment. */
  alone: boolean;
}

/** Samples are taken one after another, since each needs one of the server's descriptors. */
const lastSample = new WeakMap<Link, Promise<void>>();

/** A remote file that sshfs has open, perhaps several times. */
export class OpenFile {
  readonly handles = new Set<FileHandle>();
  readonly expected = new ExpectedState();
  /** Changes that were sent and not answered, in order. */
  private readonly unanswered = new Set<Change>();
  private readonly abandoned: Change[] = [];
  private refreshTimer: NodeJS.Timeout | undefined;
  /** The mode to put back, while the file is unlocked for reopening. */
  private lockedMode: number | undefined;

  /** Without a path it is gone, or another file has its name, and it ends with the link. */
  constructor(
    public path: string | undefined,
    private readonly server: ServerTraits,
  ) {}

  get isOpenForWriting(): boolean {
    return [...this.handles].some(({ flags }) => flags & OPEN.WRITE);
  }

  hasSize(size: number): boolean {
    return this.unanswered.size === 0 && this.expected.size === size;
  }

  anyRemote(): string | undefined {
    return [...this.handles].find((handle) => handle.remote !== undefined)?.remote;
  }

  sent(change: Change): void {
    this.unanswered.add(change);
  }

  answered(link: Link, change: Change, done: boolean): void {
    this.unanswered.delete(change);
    if (done) this.expected.apply(change);
    else this.expected.mtime = undefined;
    this.refreshSoon(link);
  }

  /** Refreshes the expected state shortly. Most files are closed before that is due, and cost no request. */
  refreshSoon(link: Link): void {
    this.refreshTimer ??= setTimeout(() => this.refresh(link), REFRESH_AFTER_MS);
  }

  /** The change was failed, yet may have been made, so it counts until the file has been reopened. */
  abandon(change: Change): void {
    if (this.unanswered.has(change)) this.abandoned.push(change);
  }

  forgetAbandoned(): void {
    for (const change of this.abandoned.splice(0)) this.unanswered.delete(change);
  }

  disconnect(): void {
    for (const handle of this.handles) handle.remote = undefined;
    clearTimeout(this.refreshTimer);
    this.refreshTimer = undefined;
  }

  /**
   * Opens the handles on a new link if the same file is still there. Unanswered appends lose the bytes that arrived.
   * Returns false if the server may have run out of descriptors, and the file should be tried again alone.
   */
  async reopen({ link, alone }: Reopening): Promise<boolean> {
    const { path, expected } = this;
    if (path === undefined) return true;
    const mayWrite = this.isOpenForWriting && (await this.server.learnWrites(link, path))?.keepsContent;
    const handles = [...this.handles].filter(({ flags }) => mayWrite || !(flags & OPEN.WRITE));
    if (handles.length === 0) {
      this.path = undefined;
      return true;
    }
    // The content is compared through a handle that can read. One more is opened only if sshfs has none.
    const wanted = handles.map(({ flags }) => flags);
    if (!wanted.some((flags) => flags & OPEN.READ)) wanted.push(OPEN.READ);
    const replies = await this.openAll(link, path, wanted);
    const remotes = replies.map(handleOf);
    const closeFrom = (index: number): Promise<unknown> =>
      Promise.all(remotes.slice(index).flatMap((remote) => (remote === undefined ? [] : link.ask(FXP.CLOSE, remote))));
    if (!alone && replies.some((reply) => statusOf(reply) === STATUS.FAILURE)) {
      await closeFrom(0);
      return false;
    }

    const reader = remotes.find((remote, index) => remote !== undefined && (wanted[index] ?? 0) & OPEN.READ);
    const any = reader ?? remotes.find((remote) => remote !== undefined);
    const attributes = any === undefined ? undefined : attributesOf(await link.ask(FXP.FSTAT, any));
    const read = reader === undefined ? undefined : readRange.bind(undefined, link, reader);
    const found = attributes && (await matchFile(expected, [...this.unanswered], { attributes, read }));
    await closeFrom(found ? handles.length : 0);
    if (!found) {
      this.path = undefined;
      return true;
    }

    let { appendedBytes } = found;
    for (const change of this.unanswered) {
      if (change.kind === 'append') {
        const done = change.data.subarray(0, appendedBytes);
        expected.apply({ kind: 'append', data: done });
        change.data = change.data.subarray(done.length);
        appendedBytes -= done.length;
      } else if (change.kind !== 'touch') {
        expected.forgetBytesOf(change);
      }
    }
    expected.mtime = undefined;
    expected.observe(attributes);
    handles.forEach((handle, index) => (handle.remote = remotes[index]));
    return true;
  }

  /** A file may be open for more than its mode allows now, as git's read-only objects are. The mode is widened meanwhile. */
  private async openAll(link: Link, path: string, flags: number[]): Promise<Buffer[]> {
    const attributes = await link.stat(path);
    if (!attributes || (attributes.mode !== undefined && kindOf(attributes) !== constants.S_IFREG)) return [];
    const { mode = OWNER_READ_WRITE } = attributes;
    const open = async (wanted: number): Promise<Buffer> => {
      const reply = await link.ask(FXP.OPEN, path, wanted, 0);
      if (statusOf(reply) !== STATUS.DENIED || (mode & OWNER_READ_WRITE) === OWNER_READ_WRITE) return reply;
      this.lockedMode ??= mode & 0o7777;
      link.send(FXP.SETSTAT, [path, ATTR.MODE, this.lockedMode | OWNER_READ_WRITE]);
      return link.ask(FXP.OPEN, path, wanted, 0);
    };
    const replies = await Promise.all(flags.map(open));
    if (this.lockedMode !== undefined) await link.ask(FXP.SETSTAT, path, ATTR.MODE, this.lockedMode);
    this.lockedMode = undefined;
    return replies;
  }

  private refresh(link: Link): void {
    this.refreshTimer = undefined;
    const remote = this.anyRemote();
    // An FSTAT would break up a run of writes. The answer to the last write schedules another refresh.
    const [next] = this.unanswered;
    if (remote === undefined || next?.kind === 'write') return;
    link.send(FXP.FSTAT, [remote], (reply) => {
      const attributes = attributesOf(reply);
      if (attributes) this.expected.observe(attributes);
      if (!attributes?.size || this.expected.samples.length > 0) return;
      const sample = Promise.resolve(lastSample.get(link)).then(() => this.takeSample(link));
      lastSample.set(link, sample);
      link.run(sample);
    });
  }

  /**
   * Reads through a handle of its own, since those of sshfs may be for writing only. A server that cannot resume the
   * file is spared that: rclone's stalls when a file is read while it is being written.
   */
  private async takeSample(link: Link): Promise<void> {
    if (this.path === undefined || this.expected.samples.length > 0 || this.anyRemote() === undefined) return;
    if (this.isOpenForWriting && !this.server.writes?.keepsContent) return;
    const reader = handleOf(await link.ask(FXP.OPEN, this.path, OPEN.READ, 0));
    const remote = this.anyRemote();
    if (reader === undefined) return;
    if (remote !== undefined) {
      const requests: Request[] = [
        [FXP.FSTAT, reader],
        [FXP.FSTAT, remote],
        [FXP.READ, reader, 0n, SAMPLE_BYTES],
      ];
      link.sendAll(requests, (replies) => {
        const [one, other] = replies.map(attributesOf);
        if (one && other && looksSame(one, other)) this.expected.addSample(0, replies.map(dataOf).at(-1));
      });
    }
    link.send(FXP.CLOSE, [reader]);
  }
}

/** Returns less than was asked for if the file ends first. */
async function readRange(link: Link, remote: string, offset: number, length: number): Promise<Buffer> {
  const sizes = Array.from({ length: Math.ceil(length / READ_BYTES) }, (_, index) =>
    Math.min(READ_BYTES, length - index * READ_BYTES),
  );
  const replies = sizes.map((size, index) => link.ask(FXP.READ, remote, BigInt(offset + index * READ_BYTES), size));
  return Buffer.concat((await Promise.all(replies)).flatMap((reply) => dataOf(reply) ?? []));
}
