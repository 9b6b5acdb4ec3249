/**
 * The contract between the volume rules and a kind of storage.
 *
 * A volume's life, with one call at a time for each volume:
 *
 *   settle    Options are given their defaults and checked. Nothing is touched.
 *   create    The backend fills `home`, which is still in staging. The caller flushes `home` and renames it into
 *             place; whatever else the backend writes, it flushes itself. On failure `home` is thrown away.
 *   mount     The first holder has come. On failure nothing stays mounted, attached or running.
 *   unmount   The last holder has left, or the mount is dead. EBUSY means that it is still mounted and whole.
 *
 * No backend removes a volume. The caller deletes `home` and nothing else, so nothing that a user supplied can be
 * lost as long as it is never put there. Backends keep no state in memory: the daemon may restart between any calls.
 */
import type { MountMatcher } from '../linux/mount-table.js';
import type { OptionKind, Options, OptionTable } from './option-kinds.js';
import type { Place } from './place.js';
import type { Snapshots } from './snapshots.js';

export interface Health {
  /** The mount will never work again. The next Mount replaces it, and its holders need a restart. */
  dead?: boolean;
  /** What is wrong, with the cure. */
  problem?: string;
  /** Further fields for Get's Status. Numbers under `Reconnects`, `OwedUploads` and `OwedBytes` are also metrics. */
  details?: Record<string, string | number | boolean>;
}

export interface Backend<O = Options> {
  /** Stored in records. */
  name: string;
  /** A host that lacks what it needs gets a warning from `tsvol doctor`, and no failure. */
  optional?: boolean;
  options: OptionRules<O>;
  /** The form of this backend, with the same name and options, that serves these options. */
  refine?(options: O): Backend<O>;
  /** Tries what the backend needs of this host, and throws the cure for what is missing. */
  checkHost(options: O): Promise<void>;
  /** `filled` says that the volume is a clone or an import, and gets its content next. */
  create(place: Place<O>, signal: AbortSignal, about: { filled: boolean }): Promise<void>;
  mount(place: Place<O>, signal: AbortSignal): Promise<void>;
  unmount(place: Place<O>, signal: AbortSignal): Promise<void>;
  /** Recognises the volume in the mount table of any process. */
  footprint(place: Place<O>): Promise<MountMatcher>;

  // The abilities. A backend leaves out those that it lacks.
  content?: Content<O>;
  storage?: Storage<O>;
  supervision?: Supervision<O>;
  changes?: Changes<O>;
  hostKeys?: HostKeys<O>;
  roaming?: Roaming<O>;
  sizing?: Sizing<O>;
  snapshots?: Snapshots<O>;
}

export interface OptionRules<O> {
  table: OptionTable<O>;
  /** For options that only a program knows: the kind of any folded key that is not in the table. `create` checks them. */
  otherKind?(key: string): OptionKind<string>;
  /** Any one of these keys selects the backend. */
  chosenBy: string[];
  /** Whether `type=NAME` selects it. */
  namedByType?: boolean;
  /** Whether another value of `type` selects it, given the folded keys that come with it. */
  claimsType?(type: string, about: { keys: Set<string>; isBackendName: boolean }): boolean;
  /** The keys that `settle` always returns. */
  required: string[];
  /** Keys that are known and never accepted, each with the reason. */
  refused?: Record<string, string>;
  /** The keys that a new volume of this backend takes from the volume that it is a clone of. */
  inherited?: string[];
  /** Options that differ in what they need of the host. `checkHost` is tried with each. */
  variants?: Partial<O>[];
  /** Options that mean the same settle to equal objects. */
  settle(given: Partial<O>): O;
  /** Keys that readers of format 1 accept and do not store. */
  droppedInFormat1?: string[];
  /** Switches that a new volume with a snapshot schedule gets unless it is told otherwise. Absent, they are off. */
  scheduleDefaults?(options: O): Partial<O>;
  /** The oldest format whose readers understand these options. By default 1. */
  formatFor?(options: O): number;
}

/** What containers get, where that is not simply whatever is mounted on `target`. */
export interface Content<O> {
  /** `uid`, `gid` and `mode` are set on the volume's top directory at each first mount. */
  setsOwner?: boolean;
  /** The directory below `target` that containers get. */
  subdirectory?: string;
  /** For a volume that is a plain directory: its path, which a host daemon hands out with no mount at all. */
  directory?(place: Place<O>): Promise<string>;
  /** Whether `mount` discards the content, so that each first user must get a new mount. */
  resetsAtMount?(options: O): boolean;
}

/** What a volume keeps on this host's disks. */
export interface Storage<O> {
  /** What removal deletes, if anything: "the image". */
  deletes?: string;
  /** Throws if it is not as the volume's record says. */
  verify(place: Place<O>): Promise<unknown>;
  /** The directory whose size is the volume's usage. */
  tree?(place: Place<O>): string;
}

/** Care of a mount between calls. */
export interface Supervision<O> {
  /** The mount is served by a helper process, so containers that have an earlier mount of it need a restart. */
  servedByHelper?: boolean;
  /** Asked every second while mounted, and before each Mount. It must not wait on the mounted filesystem. */
  health?(place: Place<O>, signal: AbortSignal): Promise<Health>;
  /**
   * For a volume whose mount is gone or dead: moves on what is still under way, and describes it. Asked under the volume's lock
   * after `unmount` and at start-up, and then every second for as long as it finds something.
   */
  unsettled?(place: Place<O>, signal: AbortSignal): Promise<Health | undefined>;
  /** Before removal: ends what is under way. Unless told to `discard`, it refuses if that would lose data. */
  release?(place: Place<O>, signal: AbortSignal, about: { discard: boolean }): Promise<void>;
  /** At start-up, for a mounted volume: undoes what a killed daemon may have left. */
  recover?(place: Place<O>): Promise<void>;
  /** Frees what the host keeps for volumes that are no longer mounted. Called every few seconds. */
  tidyHost?(): Promise<void>;
}

/** For `tsvol set`. */
export interface Changes<O> {
  /** The keys that may change, each with when that takes effect: "at its next mount". */
  keys: Record<string, string>;
  /** The same for all keys that `otherKind` reads. */
  otherKeys?: string;
  /** Tries the new options in `place` as `create` would, before the record has them. */
  check?(place: Place<O>, signal: AbortSignal): Promise<void>;
  /** Once the record has them: tells whatever serves a live mount. */
  apply?(place: Place<O>, signal: AbortSignal): Promise<void>;
}

export interface HostKeys<O> {
  /** Accepts the host key that the server presents now, and returns its fingerprint. */
  trust(place: Place<O>, signal: AbortSignal): Promise<string>;
}

/**
 * For a volume that several hosts know, and one at a time has. It has a shared home beside its own, where the caller
 * keeps the record that counts, the snapshots and the record of backups. Any call there may hang.
 * `mount`, `sizing` and `snapshots` are called only inside `hold`, or inside the `fill` of `build`.
 */
export interface Roaming<O> {
  /** The options that are each host's own. */
  ownKeys: string[];
  /** Makes the volume and has `fill` complete its shared home, or returns false because some host has made it. */
  build(place: Place<O>, signal: AbortSignal, fill: (home: string) => Promise<void>): Promise<boolean>;
  /** Runs `work` while no other host can have the volume. This host keeps it afterwards for as long as it is mounted. */
  hold<T>(
    place: Place<O>,
    wait: { waitMs: number; signal: AbortSignal },
    work: (home: string) => Promise<T>,
  ): Promise<T>;
  /** The shared home, only for reading what may change at any moment. */
  locate(place: Place<O>): Promise<string>;
  /** A hint that disturbs no holder. */
  isHeldElsewhere(place: Place<O>, home: string): Promise<boolean>;
  /** A text that keeps changing while some host waits for the volume. */
  readWish(home: string): Promise<string>;
  /** Inside `hold`: runs `work` with a fresh path beside the shared home, and deletes whatever is left there. */
  stage<T>(place: Place<O>, work: (path: string) => Promise<T>): Promise<T>;
  /** Deletes what has expired or been abandoned where the volume lives. */
  tidy(place: Place<O>): Promise<void>;
}

/** For a volume that is a filesystem of its own, as large as its `size` option. */
export interface Sizing<O> {
  /** How much of its size is not reserved on the root's disk. */
  unreservedBytes(place: Place<O>): Promise<number>;
  /** Whether it is meant to take space on the root's disk only as it is written. */
  isSparse(options: O): boolean;
  /** Whether its writes take more of the root's disk while it has snapshots, since those keep the old blocks. */
  divergesFromSnapshots(options: O): boolean;
  /** For such a volume in use: reserves room for its next writes, and returns whether there was enough. */
  keepHeadroom(place: Place<O>, signal: AbortSignal): Promise<boolean>;
  /** Whether its snapshots take their space from its size. */
  holdsSnapshots(options: O): boolean;
  /** Makes room for the larger size in `place`, before the record has it. */
  prepare(place: Place<O>): Promise<void>;
  /** Grows the mounted filesystem if the kernel allows that. If not, the next `unmount` does it. */
  grow(place: Place<O>, signal: AbortSignal): Promise<void>;
  isPending(place: Place<O>): Promise<boolean>;
  /** Why the filesystem would not grow, if it would not, and the size that it has kept. */
  refusal(place: Place<O>): Promise<{ reason: string; bytes: number } | undefined>;
  /** After a refusal: gives back the room beyond the size in `place`, which the record has again. */
  abandon(place: Place<O>): Promise<void>;
}

/** The mount source for filesystems that have no device. Bind mounts keep it, in every namespace. */
export function sourceTag(place: Pick<Place, 'id'>): string {
  return `tsvol-${place.id}`;
}

/** The `footprint` of a backend that mounts with `sourceTag`. */
export function taggedFootprint(place: Pick<Place, 'id'>): Promise<MountMatcher> {
  return Promise.resolve((entry) => entry.source === sourceTag(place));
}
