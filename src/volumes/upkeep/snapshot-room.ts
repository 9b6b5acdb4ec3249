import { isBelow } from '../disk/free-space-floor.js';
import { giveUpSnapshots, scheduledOf } from '../snapshots/make-room.js';
import { removeSnapshot } from '../snapshots/remove.js';
import { CALL_MS } from '../state/locking.js';
import { placeOf, type Store, type Volume } from '../state/store.js';

/** Where snapshots keep a volume's old blocks, each write needs a new one. The live data matters more than they do. */

const TIGHT_PERCENT = 20;
const LOW_PERCENT = 5;
const CRITICAL_PERCENT = 1;

/** Takes no lock, since writes go on while a snapshot is being taken or removed. */
export async function keepHeadrooms(store: Store): Promise<void> {
  for (const volume of diverging(store)) await keepHeadroom(store, volume);
}

/** Headroom is used only once the disk is full. */
export async function mayNeedHeadroom(store: Store): Promise<boolean> {
  return diverging(store).length > 0 && (await isBelow(store.layout, TIGHT_PERCENT));
}

async function keepHeadroom(store: Store, volume: Volume): Promise<void> {
  const kept = volume.backend.sizing?.keepHeadroom(placeOf(store, volume), AbortSignal.timeout(CALL_MS));
  // A volume that has just gone, or is damaged, is no reason to remove its snapshots.
  volume.lacksHeadroom = (await kept?.catch(() => true)) === false;
}

/** On a low disk, removes each such volume's oldest scheduled snapshot. Its newest stays until the disk is about to run out. */
export async function pruneForWrites(store: Store): Promise<void> {
  for (const volume of diverging(store)) {
    // The trash gives way first.
    const isLow = store.trash.length === 0 && (await isBelow(store.layout, LOW_PERCENT));
    const isCritical = volume.lacksHeadroom === true || (isLow && (await isBelow(store.layout, CRITICAL_PERCENT)));
    const given = isCritical ? scheduledOf(volume) : isLow ? scheduledOf(volume).slice(0, -1) : [];
    const oldest = given.find(({ readers }) => readers === 0);
    if (!oldest) continue;
    await giveUpSnapshots(store, { volume, remove: ({ name }) => removeSnapshot(store, volume.name, name) }, [oldest]);
    await keepHeadroom(store, volume);
  }
}

function diverging(store: Store): Volume[] {
  return [...store.volumes.values()].filter(
    ({ backend, record, mountpoint, snapshots }) =>
      mountpoint !== undefined &&
      snapshots.length > 0 &&
      backend.sizing?.divergesFromSnapshots(record.options) === true,
  );
}
