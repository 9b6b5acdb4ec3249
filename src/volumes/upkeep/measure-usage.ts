/** Measures what volumes hold, away from any call that an engine waits for. */
import { hasStoppedWriting } from '../../linux/filesystem-fault.js';
import { readMountTable } from '../../linux/mount-table.js';
import { spaceOf } from '../../linux/space.js';
import { measureTrees } from '../../linux/tree/measure.js';
import { holdersOf } from '../disk/holder-record.js';
import { fullness, recallUsage, recordUsage } from '../mounts/filesystem-usage.js';
import { locked } from '../state/locking.js';
import { placeOf, type Store } from '../state/store.js';

/** Asks each filesystem, which is cheap. */
export async function gatherFilesystemUsage(store: Store): Promise<void> {
  const before = store.disk;
  const table = readMountTable();
  const stopped = await hasStoppedWriting(store.layout.root, table);
  store.disk = { ...(await spaceOf(store.layout.root)), stopped };
  if (fullness(store.disk) && !fullness(before)) store.log.warn(`the root's disk is ${fullness(store.disk) ?? ''}`);
  for (const volume of [...store.volumes.values()].filter(({ backend }) => backend.sizing)) {
    if (volume.mountpoint === undefined) volume.usage ??= await recallUsage(placeOf(store, volume).home);
    else if (store.locks.current(volume.name) === undefined) {
      await locked(store, volume.name, 'measuring', async () => {
        if (volume.mountpoint === undefined) return;
        const place = placeOf(store, volume);
        await recordUsage(store, volume);
        volume.filesystem = {
          stopped: await hasStoppedWriting(place.target, table),
          unreservedBytes: (await volume.backend.sizing?.unreservedBytes(place).catch(() => 0)) ?? 0,
        };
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
    const tree = current ? undefined : volume.backend.storage?.tree?.(placeOf(store, volume));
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
