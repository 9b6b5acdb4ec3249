import type { Link } from '../sftp/link.js';
import { encode, FXP, handleOf, Reader, STATUS, statusOf, statusReply, typeOf } from '../sftp/packets.js';
import { SCRATCH_PREFIX } from './probe.js';
import type { RecentAttributes } from './recent-attributes.js';

/** An open directory. On a new link it is listed from the start, less the names that sshfs has already. */
export class Listing {
  finished = false;
  hadEntries = false;
  private readonly given = new Set<string>();
  /** It was reopened, and has yet to show a name that it had before. */
  private unproven = false;
  /** The kernel's request that it is being listed for. */
  private origin: bigint | undefined;
  private rewound = false;
  /** The calls that wait for it to be opened anew. */
  private waiting: (() => void)[] | undefined;

  constructor(
    public path: string,
    public remote: string | undefined,
  ) {}

  disconnect(): void {
    this.remote = undefined;
    this.waiting = undefined;
  }

  /**
   * sshfs lists a whole directory for one request of the kernel, so a second one follows a rewinddir or a failure.
   * SFTP cannot rewind, and sshfs would take what is left, usually nothing, for the whole and cache that.
   */
  listFor(origin: bigint | undefined): void {
    if (origin !== (this.origin ?? origin)) {
      Object.assign(this, { rewound: true, finished: false, unproven: false });
      this.given.clear();
    }
    this.origin = origin;
  }

  hasMoreFor(origin: bigint | undefined): boolean {
    return !this.finished && origin === this.origin;
  }

  /** Proceeds at once, unless it was rewound. */
  whenOpen(link: Link, proceed: () => void): void {
    if (!this.rewound) proceed();
    else if (this.waiting) this.waiting.push(proceed);
    else this.openAnew(link, [proceed]);
  }

  /** Returns whether that worked. */
  async reopen({ link }: { link: Link }): Promise<boolean> {
    if (this.finished || this.rewound) return true;
    this.remote = handleOf(await link.ask(FXP.OPENDIR, this.path));
    this.unproven = [...this.given].some(isChild);
    return this.remote !== undefined;
  }

  /** The reply for sshfs to one of the server's. */
  filter(reply: Buffer, recent: RecentAttributes): Buffer {
    if (statusOf(reply) === STATUS.EOF) {
      if (this.unproven) return statusReply(STATUS.IO_ERROR);
      this.finished = true;
      this.given.clear();
    }
    if (typeOf(reply) !== FXP.NAME) return reply;

    const reader = new Reader(reply);
    const fresh = new Map<string, Buffer>();
    for (let left = reader.uint32(); left > 0; left--) {
      const start = reader.position;
      const [name, , attributes] = [reader.string(), reader.bytes(), reader.attributes()];
      if (name.startsWith(SCRATCH_PREFIX)) continue;
      this.hadEntries ||= isChild(name);
      if (!this.given.has(name)) fresh.set(name, reply.subarray(start, reader.position));
      else if (isChild(name)) this.unproven = false;
      recent.note(`${this.path.replace(/\/$/, '')}/${name}`, attributes);
    }
    for (const name of fresh.keys()) this.given.add(name);
    return encode(FXP.NAME, 0, [fresh.size, ...fresh.values()]);
  }

  private openAnew(link: Link, waiting: (() => void)[]): void {
    if (this.remote !== undefined) link.send(FXP.CLOSE, [this.remote]);
    Object.assign(this, { remote: undefined, waiting });
    link.send(FXP.OPENDIR, [this.path], (reply) => {
      Object.assign(this, { remote: handleOf(reply), rewound: false, waiting: undefined });
      for (const proceed of waiting) proceed();
    });
  }
}

function isChild(name: string): boolean {
  return name !== '.' && name !== '..';
}
