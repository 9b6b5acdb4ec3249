import { constants } from 'node:fs';
import type { Directories } from '../messages.js';
import { ATTR, type Attributes, encode, FXP, kindOf } from '../sftp/packets.js';

const MAX_DIRECTORIES = 32;
/** A container's start follows its Mount at once. */
const START_MS = 10_000;

/**
 * The directories that an engine looks at to start a container: the volume's root, and a working directory or further
 * mount points inside it. Their attributes are remembered from mount to mount, so that a container can start while
 * the server is away. Otherwise the engine would wait, and with it the start of dockerd.
 */
export class StartDirectories {
  private readonly seen = new Map<string, Directories[string]>();
  private readonly since = performance.now();
  private readonly earlier: Map<string, Directories[string]>;

  /** `earlier` are those of earlier mounts, by their path below the root. */
  constructor(
    private readonly root: string,
    earlier: Directories,
  ) {
    this.earlier = new Map(Object.entries(earlier));
  }

  /** What the next mount should be given. */
  get all(): Directories {
    const older = [...this.earlier].filter(([name]) => !this.seen.has(name));
    return Object.fromEntries(
      [...this.seen, ...older].filter(([name], index) => name === '' || index < MAX_DIRECTORIES),
    );
  }

  /** Takes in the server's answer about a path. */
  note(path: string, attributes: Attributes | undefined): void {
    if (performance.now() - this.since > START_MS || this.seen.size >= MAX_DIRECTORIES) return;
    const name = this.nameOf(path);
    const { uid = 0, gid = 0, mode = 0 } = attributes ?? {};
    if (kindOf({ mode }) === constants.S_IFDIR) this.seen.set(name, { uid, gid, mode });
    else if (name !== '') this.earlier.delete(name);
  }

  /** The reply for a path while there is no link. Once the server has been reached, only the root is answered for. */
  reply(path: string, everConnected: boolean): Buffer | undefined {
    const name = this.nameOf(path);
    const known = everConnected && name !== '' ? undefined : (this.seen.get(name) ?? this.earlier.get(name));
    return known && directoryReply(known);
  }

  private nameOf(path: string): string {
    return path.slice(this.root.length).replace(/^\//, '');
  }
}

export function directoryReply({ uid, gid, mode }: Directories[string]): Buffer {
  return encode(FXP.ATTRS, 0, [ATTR.OWNER | ATTR.MODE, uid, gid, mode]);
}
