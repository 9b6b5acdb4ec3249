/** Removed volumes wait in `trash/MILLISECONDS-NAME` until they expire or their room is needed. */
import { readdir, readFile, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { describeError, hasCode, ignoring, TsvolError } from '../../common/errors.js';
import { fsync, replaceFile } from '../../linux/durable.js';
import { exists } from '../../linux/paths.js';
import { NoRoomError } from '../../linux/space.js';
import { measureTrees } from '../../linux/tree/measure.js';
import { isBelow } from '../disk/free-space-floor.js';
import { homeOf } from '../disk/layout.js';
import { withReserve } from '../disk/reserve.js';
import { checkName } from '../options/names.js';
import { moveIn, moveOut, nameTaken } from '../state/commit.js';
import { findVolume } from '../state/find-volume.js';
import { lockedInTime } from '../state/locking.js';
import type { Store, TrashEntry } from '../state/store.js';

/** A name too long to follow the time is cut, and kept whole in a file. */
const NAME_ROOM = 240;
const NAME_FILE = 'removed-name';
const LOW_PERCENT = 10;
const NEARLY_FULL_PERCENT = 5;
const SHORTEST_STAY_MS = 15 * 60_000;

export async function loadTrash(store: Store): Promise<void> {
  const entries: TrashEntry[] = [];
  for (const entry of (await readdir(store.layout.trash)).sort()) {
    const [, time, short] = /^(\d{13})-(.+)$/.exec(entry) ?? [];
    if (short === undefined) continue;
    const path = join(store.layout.trash, entry);
    const long = short.length < NAME_ROOM ? '' : await readFile(join(path, NAME_FILE), 'utf8').catch(() => '');
    entries.push({ name: long.startsWith(short) ? long : short, removedAt: Number(time), path });
  }
  store.trash = entries;
}

/** Under the volume's lock. */
export async function moveToTrash(store: Store, name: string): Promise<void> {
  if (name.length >= NAME_ROOM) {
    const file = join(homeOf(store.layout, name), NAME_FILE);
    await withReserve(store.layout, () => replaceFile(file, name));
  }
  // Later than any other entry of its name. Only the newest few can be as late as now.
  const now = Date.now();
  const earlier = store.trash.findLast((entry) => entry.name === name || entry.removedAt < now)?.removedAt ?? 0;
  const removedAt = Math.max(now, earlier + 1);
  const path = join(store.layout.trash, `${removedAt}-${name.slice(0, NAME_ROOM)}`);
  await moveOut(store, name, path, () => store.trash.push({ name, removedAt, path }));
}

/** Brings back the volume that was last removed under `name`. */
export function restoreFromTrash(store: Store, name: string, as = name): Promise<void> {
  checkName(as);
  return lockedInTime(store, { name: as, what: 'restoring' }, async () => {
    const taken = findVolume(store, as) !== undefined;
    const entry = store.trash.findLast((candidate) => candidate.name === name);
    if (!entry) throw new TsvolError('NOT_FOUND', 'it is not in the trash', { hint: '"tsvol trash ls" lists what is' });
    if (taken) throw new TsvolError('EXISTS', nameTaken().message, { hint: 'give a new name to restore it under' });
    await claim(store, entry, async () => {
      await moveIn(store, entry.path, as);
      await fsync(store.layout.trash);
    });
    store.log.info({ volume: as, from: name }, 'restored from the trash');
  });
}

export async function emptyTrash(store: Store): Promise<number> {
  const entries = [...store.trash];
  const paths: (string | undefined)[] = [];
  for (const entry of entries) paths.push(await purge(store, entry, 'it was emptied'));
  await store.staging.flush();
  const failures = paths.map((path) => path && store.staging.failureOf(path));
  const first = failures.findIndex(Boolean);
  if (first >= 0) {
    const cause = `${entries[first]?.name ?? ''} has left the trash, but not all of it is deleted`;
    throw new TsvolError('FAILED', `${cause} (${describeError(failures[first])})`, {
      hint: 'mend that, and run "tsvol check --repair"',
    });
  }
  return entries.length;
}

/** Deletes what has expired, then the oldest for as long as the disk is low. */
export async function expireTrash(store: Store): Promise<void> {
  const isExpired = (entry: TrashEntry): boolean => entry.removedAt + store.trashSeconds * 1000 <= Date.now();
  for (const entry of store.trash.filter(isExpired)) await purge(store, entry, 'it expired');
  while (await mustGoEarly(store)) {
    await store.staging.flush();
    const [oldest] = store.trash;
    if (oldest && (await mustGoEarly(store))) await purge(store, oldest, 'the disk is low');
  }
}

/** Under the name's lock: runs `attempt`, giving up the oldest of the trash for as long as that can make it fit. */
export async function withRoom<T>(store: Store, name: string, attempt: () => Promise<T>): Promise<T> {
  for (let tries = 0; ; tries++) {
    try {
      return await attempt();
    } catch (error) {
      if (!hasCode(error, 'ENOSPC', 'NO_SPACE')) throw error;
      // At first, deleting what is garbage already may be enough.
      if (tries > 0) {
        const [oldest] = store.trash;
        // A bare ENOSPC may be about some other disk.
        const helps =
          error instanceof NoRoomError
            ? error.missingBytes <= (await measureTrash(store))
            : await isBelow(store.layout, NEARLY_FULL_PERCENT);
        if (!oldest || !helps) throw error;
        await purge(store, oldest, `${name} needs the room`);
      }
      store.staging.reclaim(name);
      await store.staging.flush();
    }
  }
}

/** Gives each entry its size, and returns the sum. */
export async function measureTrash({ trash }: Store): Promise<number> {
  const unmeasured = trash.filter(({ bytes }) => bytes === undefined);
  const sizes = await measureTrees(unmeasured.map(({ path }) => path));
  for (const entry of unmeasured) entry.bytes = sizes.get(entry.path);
  return trash.reduce((sum, { bytes = 0 }) => sum + bytes, 0);
}

/** A removal that was a mistake is noticed soon, so an entry gets some time unless the disk is nearly full. */
async function mustGoEarly({ trash: [oldest], layout }: Store): Promise<boolean> {
  if (!oldest) return false;
  return isBelow(layout, Date.now() - oldest.removedAt > SHORTEST_STAY_MS ? LOW_PERCENT : NEARLY_FULL_PERCENT);
}

/** Returns the path in staging at which it is deleted. */
async function purge(store: Store, entry: TrashEntry, reason: string): Promise<string | undefined> {
  if (!store.trash.includes(entry)) return undefined;
  const staged = await claim(store, entry, () =>
    store.staging.use(async (path) => {
      await withReserve(store.layout, () => rename(entry.path, path)).catch(ignoring('ENOENT'));
      // Else a power cut could bring it back half deleted.
      await fsync(store.layout.trash);
      return path;
    }),
  );
  store.log.info({ volume: entry.name, reason }, 'deleted from the trash');
  return staged;
}

/** Takes an entry off the list while `move` runs, so that a restore and an expiry never both have it. */
async function claim<T>(store: Store, entry: TrashEntry, move: () => Promise<T>): Promise<T> {
  store.trash.splice(store.trash.indexOf(entry), 1);
  try {
    return await move();
  } catch (error) {
    if (await exists(entry.path)) {
      store.trash.push(entry);
      store.trash.sort((one, other) => one.removedAt - other.removedAt);
    }
    throw error;
  }
}
