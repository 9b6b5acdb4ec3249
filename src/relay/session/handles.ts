import { isWithin } from '../../linux/paths.js';
import type { Link } from '../sftp/link.js';
import { encode, FXP } from '../sftp/packets.js';
import { Listing } from './listing.js';
import type { FileHandle, OpenFile } from './open-file.js';

export type Handle = FileHandle | Listing;

/** Each may take one more of the server's descriptors while it is checked. */
const REOPENED_AT_ONCE = 64;

/** The handles that sshfs holds. They are ours, and outlast those of the server. */
export class Handles {
  private readonly byName = new Map<string, Handle>();
  private readonly byPath = new Map<string, OpenFile>();
  private count = 0;

  /** Returns the reply that hands it to sshfs. */
  add(handle: Handle): Buffer {
    const name = (this.count++).toString(36);
    this.byName.set(name, handle);
    if (!(handle instanceof Listing)) {
      const { file } = handle;
      file.handles.add(handle);
      if (file.path !== undefined && this.fileAt(file.path) !== file) {
        this.removed(file.path);
        this.byPath.set(file.path, file);
      }
    }
    return encode(FXP.HANDLE, 0, [name]);
  }

  get(name: string): Handle | undefined {
    return this.byName.get(name);
  }

  delete(name: string): void {
    const handle = this.byName.get(name);
    this.byName.delete(name);
    if (!handle || handle instanceof Listing) return;
    const { file } = handle;
    file.handles.delete(handle);
    if (file.handles.size > 0) return;
    file.disconnect();
    if (file.path !== undefined) this.removed(file.path);
  }

  fileAt(path: string): OpenFile | undefined {
    return this.byPath.get(path);
  }

  removed(path: string): void {
    const file = this.byPath.get(path);
    this.byPath.delete(path);
    if (file) file.path = undefined;
  }

  renamed(from: string, to: string): void {
    if (from === to) return;
    this.removed(to);
    for (const open of this.opened()) {
      if (open.path === undefined || !isWithin(open.path, from)) continue;
      const path = to + open.path.slice(from.length);
      if (!(open instanceof Listing)) {
        this.byPath.delete(open.path);
        this.byPath.set(path, open);
      }
      open.path = path;
    }
  }

  disconnect(): void {
    for (const open of this.opened()) open.disconnect();
  }

  async reopen(link: Link): Promise<void> {
    // A reopening may have ended just after its link. The handle that it kept would name another file on this one.
    this.disconnect();
    const waiting = [...this.opened()];
    const again: typeof waiting = [];
    const work = async (): Promise<void> => {
      for (let open = waiting.pop(); open; open = waiting.pop()) {
        if (!(await open.reopen({ link, alone: false }))) again.push(open);
      }
    };
    await Promise.all(Array.from({ length: REOPENED_AT_ONCE }, work));
    for (const open of again) await open.reopen({ link, alone: true });
    for (const [path, file] of this.byPath) {
      file.forgetAbandoned();
      if (file.path === undefined || file.anyRemote() === undefined) this.removed(path);
    }
  }

  private opened(): Set<OpenFile | Listing> {
    return new Set([...this.byName.values()].map((handle) => (handle instanceof Listing ? handle : handle.file)));
  }
}
