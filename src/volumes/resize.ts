import { TsvolError } from '../common/errors.js';
import { formatSize } from '../common/units.js';
import { requireVolume } from './catalog.js';
import { ensureMounted, releaseIfIdle } from './mounting.js';
import { settleOptions } from './options.js';
import { replaceRecord } from './record.js';
import { CALL_MS, locked, placeOf, type Store } from './store.js';
import { withRoom } from './trash.js';
import { noteUsage } from './usage.js';

export interface Resized {
  sizeBytes: number;
  /** The kernel would not grow it in use, so its next unmount does. */
  pending: boolean;
}

export function resizeVolume(store: Store, name: string, bytes: number): Promise<Resized> {
  return locked(store, name, 'a resize', async () => {
    const volume = requireVolume(store, name);
    const { backend } = volume;
    const { sizing } = backend;
    if (!sizing) {
      throw new TsvolError('UNSUPPORTED', `${backend.name} volumes have no size of their own`, {
        hint: backend.snapshots
          ? `"tsvol clone ${name} NEW -o size=SIZE" makes one that has`
          : 'only loop volumes have',
      });
    }
    const present = Number(volume.record.options.size);
    const options = settleOptions(backend, { ...volume.record.options, size: bytes });
    const sizeBytes = Number(options.size);
    if (sizeBytes < present) {
      throw new TsvolError('INVALID', `it cannot shrink from ${formatSize(present)} to ${formatSize(sizeBytes)}`, {
        hint: `"tsvol clone ${name} NEW -o size=SIZE" makes a smaller copy`,
      });
    }
    if (sizeBytes > present) {
      const record = { ...volume.record, options };
      const place = placeOf(store, { name, record });
      await withRoom(store, name, () => sizing.prepare(place));
      await replaceRecord(place.home, record);
      volume.record = record;
    }
    const signal = AbortSignal.timeout(10 * CALL_MS);
    try {
      await ensureMounted(store, volume, signal);
      await sizing.grow(placeOf(store, volume), signal);
      await noteUsage(store, volume);
    } finally {
      await releaseIfIdle(store, volume);
    }
    const pending = await sizing.isPending(placeOf(store, volume));
    store.log.info({ volume: name, size: sizeBytes, pending }, 'resized');
    return { sizeBytes, pending };
  });
}
