/** Measures what volumes hold, away from any call that an engine waits for. */
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { measureTrees, type Space, spaceOf } from '../linux/space.js';
import { holdersOf } from './holders.js';
import { locked, placeOf, type Store, type Volume } from './store.js';

const WARN_AT = 0.8;

/** "87% full", from the point where that deserves a warning. */
export function fullness(space: Partial<Space> | undefined): string | undefined {
  if (space?.used === undefined || space.free === undefined) return undefined;
  const share = space.used / (space.used + space.free);
  return share >= WARN_AT ? `${Math.floor(share * 100)}% full` : undefined;
}

/**
 * Under the lock of a mounted volume with a filesystem of its own. The figure is saved for when it is unmounted, and
 * `meanwhile` runs during that.
 */
export async function noteUsage(store: Store, volume: Volume, meanwhile?: () => Promise<void>): Promise<void> {
  const { target, home } = placeOf(store, volume);
  const space = volume.backend.sizing && (await spaceOf(target).catch(() => undefined));
  const before = volume.usage;
  if (space) volume.usage = { ...space, measuredAt: Date.now() };
  if (fullness(space) && !fullness(before)) store.log.warn({ volume: volume.name }, `it is ${fullness(space) ?? ''}`);
  const changed = space && (before?.used !== space.used || before.free !== space.free);
  const saved = changed && writeFile(usageIn(home), `${space.used} ${space.free}\n`).catch(() => undefined);
  try {
    await meanwhile?.();
  } finally {
    await saved;
  }
}

/** Asks each filesystem, which is cheap. */
export async function gatherFilesystemUsage(store: Store): Promise<void> {
  const before = store.disk;
  store.disk = await spaceOf(store.layout.root);
  if (fullness(store.disk) && !fullness(before)) store.log.warn(`the root's disk is ${fullness(store.disk) ?? ''}`);
  for (const volume of [...store.volumes.values()].filter(({ backend }) => backend.sizing)) {
    if (volume.mountpoint === undefined) volume.usage ??= await recallUsage(placeOf(store, volume).home);
    else if (store.locks.running(volume.name) === undefined) {
      await locked(store, volume.name, 'measuring', async () => {
        if (volume.mountpoint !== undefined) await noteUsage(store, volume);
      });
    }
  }
}

/** Walks the trees that may have changed, which is not. */
export async function gatherTreeUsage(store: Store, signal: AbortSignal): Promise<void> {
  const measuredAt = Date.now();
  const trees = [...store.volumes.values()].flatMap((volume) => {
    const { usage, holders } = volume;
    const current = usage && holdersOf(volume).length === 0 && usage.measuredAt > (holders?.changedAt ?? 0);
    const tree = current ? undefined : volume.backend.ownTree?.(placeOf(store, volume));
    return tree === undefined ? [] : [{ volume, tree }];
  });
  const sizes = await measureTrees(
    trees.map(({ tree }) => tree),
    signal,
  );
  for (const { volume, tree } of trees) {
    const used = sizes.get(tree);
    if (used !== undefined) volume.usage = { used, measuredAt };
  }
}

async function recallUsage(home: string): Promise<Volume['usage']> {
  const [, used = 0, free] = /^(\d+) (\d+)\n$/.exec(await readFile(usageIn(home), 'utf8').catch(() => '')) ?? [];
  return { used: Number(used), free: free === undefined ? undefined : Number(free), measuredAt: 0 };
}

function usageIn(home: string): string {
  return join(home, 'usage');
}
