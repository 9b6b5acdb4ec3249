import { constants } from 'node:fs';
import { type Attributes, kindOf } from '../sftp/packets.js';

interface Entry {
  attributes: Attributes;
  at: number;
}

const CAPACITY = 5000;
/** As long as sshfs itself trusts what it has seen. */
const FRESH_MS = 20_000;

/**
 * The attributes that the server last gave for each path. A removal or a rename needs those of its file before it is
 * sent, and this spares most of them a round trip. No request of sshfs is answered from here, so a stale entry can
 * only turn a retry into an error.
 */
export class RecentAttributes {
  private newer = new Map<string, Entry>();
  private older = new Map<string, Entry>();

  note(path: string, attributes: Attributes): void {
    if (this.newer.size >= CAPACITY) [this.older, this.newer] = [this.newer, new Map<string, Entry>()];
    this.newer.set(path, { attributes, at: performance.now() });
  }

  fresh(path: string): Attributes | undefined {
    const entry = this.newer.get(path) ?? this.older.get(path);
    return entry && performance.now() - entry.at < FRESH_MS ? entry.attributes : undefined;
  }

  forget(path: string | undefined): void {
    if (path === undefined) return;
    this.newer.delete(path);
    this.older.delete(path);
  }

  /** For when a directory has moved. */
  forgetAll(): void {
    this.newer.clear();
    this.older.clear();
  }
}

/** SFTP shows no inode numbers, so this is as near as it gets to "the same file". */
export function looksSame(one: Attributes, other: Attributes): boolean {
  if (kindOf(one) !== kindOf(other) || one.uid !== other.uid) return false;
  return kindOf(one) === constants.S_IFDIR || (one.size === other.size && one.mtime === other.mtime);
}
