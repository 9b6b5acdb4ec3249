import type { Link } from '../sftp/link.js';
import { encode, FXP, handleOf, Reader, STATUS, statusOf, statusReply, typeOf } from '../sftp/packets.js';
import type { Sightings } from './sightings.js';

/** An open directory. On a new link it is listed from the start, less the names that sshfs has already. */
export class Listing {
  finished = false;
  private readonly given = new Set<string>();
  /** It was reopened, and has yet to show a name that it had before. */
  private unproven = false;

  constructor(
    public path: string | undefined,
    public remote: string | undefined,
  ) {}

  disconnect(): void {
    this.remote = undefined;
  }

  async reopen(link: Link): Promise<void> {
    if (this.finished || this.path === undefined) return;
    this.remote = handleOf(await link.ask(FXP.OPENDIR, this.path));
    this.unproven = [...this.given].some(isChild);
  }

  /** The reply for sshfs to one of the server's. */
  filter(reply: Buffer, sightings: Sightings): Buffer {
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
      if (!this.given.has(name)) fresh.set(name, reply.subarray(start, reader.position));
      else if (isChild(name)) this.unproven = false;
      if (this.path !== undefined) sightings.note(`${this.path.replace(/\/$/, '')}/${name}`, attributes);
    }
    for (const name of fresh.keys()) this.given.add(name);
    return encode(FXP.NAME, 0, [fresh.size, ...fresh.values()]);
  }
}

function isChild(name: string): boolean {
  return name !== '.' && name !== '..';
}
