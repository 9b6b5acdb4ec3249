import { snapshotPlace } from '../disk/snapshot-record.js';
import { CALL_MS } from '../state/locking.js';
import { placeOf, snapshotHomeOf, type Store, type Volume } from '../state/store.js';
import { snapshotsOf } from './find-snapshot.js';

/** The bytes that each of a volume's snapshots costs, by name, where that can be known cheaply. It takes no lock. */
export async function measureCosts(store: Store, volume: Volume): Promise<Map<string, number | undefined>> {
  const place = placeOf(store, volume);
  const whole = volume.snapshots.flatMap(({ name, record }) => (record ? [{ name, record }] : []));
  if (whole.length === 0) return new Map();
  const places = whole.map(({ name, record }) => snapshotPlace(snapshotHomeOf(store, volume), name, record));
  const measured = await snapshotsOf(volume)
    .costs?.(place, places, AbortSignal.timeout(CALL_MS))
    .catch(() => []);
  return new Map(whole.map(({ name, record }, index) => [name, measured?.[index] ?? record.bytes]));
}
