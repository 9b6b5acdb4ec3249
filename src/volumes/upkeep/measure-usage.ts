/** Measures what volumes hold, away from any call that an engine waits for. */
import { measureTrees, spaceOf } from '../../linux/space.js';
import { holdersOf } from '../disk/holder-record.js';
import { fullness, recordUsage, recallUsage } from '../mounts/filesystem-usage.js';
import { locked } from '../state/locking.js';
import { placeOf, type Store } from '../state/store.js';

/** Asks each filesystem, which is cheap. */
export async function gatherFilesystemUsage(store: Store): Promise<void> {
  const before = store.disk;
  store.disk = await spaceOf(store.layout.root);
  if (fullness(store.disk) && !fullness(before)) store.log.warn(`the root's disk is ${fullness(store.disk) ?? ''}`);
  for (const volume of [...store.volumes.values()].filter(({ backend }) => backend.sizing)) {
    if (volume.mountpoint === undefined) volume.usage ??= await recallUsage(placeOf(store, volume).home);
    else if (store.locks.running(volume.name) === undefined) {
      await locked(store, volume.name, 'measuring', async () => {
        if (volume.mountpoint !== undefined) await recordUsage(store, volume);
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
