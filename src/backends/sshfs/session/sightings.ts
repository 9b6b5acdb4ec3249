import { constants } from 'node:fs';
import { type Attributes, kindOf } from '../sftp/packets.js';

export interface Sighting {
  attributes: Attributes;
  at: number;
  /** We have changed the file since. */
  changed: boolean;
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

  note(path: string, attributes: Attributes): Sighting {
    // Whoever holds the entry that this replaces would not hear of later changes.
    const sighting = this.find(path) ?? { attributes, at: 0, changed: false };
    if (this.recent.size >= CAPACITY) [this.older, this.recent] = [this.recent, new Map<string, Sighting>()];
    this.recent.set(path, Object.assign(sighting, { attributes, at: performance.now() }));
    return sighting;
  }

  fresh(path: string): Sighting | undefined {
    const sighting = this.find(path);
    return sighting && performance.now() - sighting.at < FRESH_MS ? sighting : undefined;
  }

  forget(path: string | undefined): void {
    const sighting = path === undefined ? undefined : this.find(path);
    if (path === undefined || !sighting) return;
    sighting.changed = true;
    this.recent.delete(path);
    this.older.delete(path);
  }

  /** For when a directory has moved. */
  expireAll(): void {
    for (const sighting of [...this.recent.values(), ...this.older.values()]) sighting.at = -Infinity;
  }

  private find(path: string): Sighting | undefined {
    return this.recent.get(path) ?? this.older.get(path);
  }
}

/** SFTP shows no inode numbers, so this is as near as it gets to "the same file". */
export function resembles(one: Attributes, other: Attributes): boolean {
  if (kindOf(one) !== kindOf(other) || one.uid !== other.uid) return false;
  return kindOf(one) === constants.S_IFDIR || (one.size === other.size && one.mtime === other.mtime);
}

export function isSighted({ attributes, changed }: Sighting, now: Attributes): boolean {
  return changed ? kindOf(attributes) === kindOf(now) : resembles(attributes, now);
}
