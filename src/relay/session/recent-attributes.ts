import { constants } from 'node:fs';
import { type Attributes, kindOf } from '../sftp/packets.js';

interface Sighting {
  attributes: Attributes;
  at: number;
}

const CAPACITY = 5000;
/** As long as sshfs itself trusts what it has seen. */
const FRESH_MS = 20_000;

/**
 * What paths looked like lately. A removal or a rename must know its file by sight before it is sent, and this spares
 * most of them a round trip. Nothing is answered from here: a stale entry can only turn a retry into an error.
 */
export class Sightings {
  private recent = new Map<string, Sighting>();
  private older = new Map<string, Sighting>();

  note(path: string, attributes: Attributes): void {
    if (this.recent.size >= CAPACITY) [this.older, this.recent] = [this.recent, new Map<string, Sighting>()];
    this.recent.set(path, { attributes, at: performance.now() });
  }

  fresh(path: string): Attributes | undefined {
    const sighting = this.recent.get(path) ?? this.older.get(path);
    return sighting && performance.now() - sighting.at < FRESH_MS ? sighting.attributes : undefined;
  }

  forget(path: string | undefined): void {
    if (path === undefined) return;
    this.recent.delete(path);
    this.older.delete(path);
  }

  /** For when a directory has moved. */
  forgetAll(): void {
    this.recent.clear();
    this.older.clear();
  }
}

/** SFTP shows no inode numbers, so this is as near as it gets to "the same file". */
export function resembles(one: Attributes, other: Attributes): boolean {
  if (kindOf(one) !== kindOf(other) || one.uid !== other.uid) return false;
  return kindOf(one) === constants.S_IFDIR || (one.size === other.size && one.mtime === other.mtime);
}
