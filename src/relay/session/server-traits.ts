import { posix } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import type { Link } from '../sftp/link.js';
import { probeSymlinks, probeWrites, type SymlinkOrder, type WriteTraits } from './probe.js';

const OPENSSH: WriteTraits = { keepsContent: true, appends: true, resizes: true };

/**
 * What the server does where servers differ. OpenSSH's is known by its greeting. Another is tried out when a call first
 * depends on the answer, so that a volume which only reads or uploads whole files never gets a scratch file.
 */
export class ServerTraits {
  writes: WriteTraits | undefined;
  symlinks: SymlinkOrder | undefined;
  /** The last trial of writes found no directory to work in. */
  private untried = false;
  private extensions: unknown;
  private trial: Promise<WriteTraits | undefined> | undefined;

  /** `onSafe` is called once the server is known to keep the content of files that it opens. */
  constructor(
    private readonly root: string,
    private readonly onSafe: () => void,
  ) {}

  /** To be called with each new link. What was learned holds for as long as the greeting stays the same. */
  meet(link: Link): void {
    this.trial = undefined;
    if (isDeepStrictEqual([...link.extensions], this.extensions)) return;
    this.extensions = [...link.extensions];
    this.writes = link.isOpenSsh ? OPENSSH : undefined;
    this.symlinks = link.isOpenSsh ? 'target first' : undefined;
    this.untried = false;
    if (link.isOpenSsh) this.onSafe();
  }

  /** Tries the volume's root, and then the directory of `path`. Returns nothing if neither can be written to. */
  async learnWrites(link: Link, path: string): Promise<WriteTraits | undefined> {
    // One trial at a time, since all use the same scratch name.
    while (this.trial) await this.trial;
    if (this.writes) return this.writes;
    const trial = async (): Promise<WriteTraits | undefined> => {
      this.writes = (await probeWrites(link, this.root)) ?? (await probeWrites(link, posix.dirname(path)));
      this.trial = undefined;
      this.untried = !this.writes;
      if (this.writes?.keepsContent) this.onSafe();
      return this.writes;
    };
    return (this.trial = trial());
  }

  /** Returns the server's status if it makes no symlink beside `path`. */
  async learnSymlinks(link: Link, path: string): Promise<number | undefined> {
    const result = await probeSymlinks(link, posix.dirname(path));
    if (typeof result === 'number') return result;
    this.symlinks = result;
    return undefined;
  }

  /** For the volume's status: what is refused on this server, and why. */
  get limits(): string | undefined {
    const effect = 'so files can only be written anew, and one that is open for writing gives EIO after an outage';
    if (this.untried) return `no scratch file can be made to learn whether opening a file empties it, ${effect}`;
    if (this.writes?.keepsContent === false) return `the server empties a file that is opened for writing, ${effect}`;
    if (this.writes?.resizes === false) return 'the server ignores a change of size, so truncate is refused';
    if (this.writes?.appends === false) return 'the server ignores append, so only one host may append to a file';
    return undefined;
  }
}
