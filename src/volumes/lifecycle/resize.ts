import type { Sizing } from '../../backends/backend.js';
import type { Options } from '../../backends/option-kinds.js';
import { TsvolError } from '../../common/errors.js';
import { formatSize } from '../../common/units.js';
import { ensureMounted, releaseIfIdle } from '../mounts/ensure-mounted.js';
import { recordUsage } from '../mounts/filesystem-usage.js';
import { settleOptions } from '../options/parse-options.js';
import { requireVolume } from '../state/find-volume.js';
import { CALL_MS, locked } from '../state/locking.js';
import { withHold } from '../state/roaming.js';
import { placeOf, type Store, type Volume } from '../state/store.js';
import { replaceOptions } from './first-options.js';
import { withRoom } from './trash.js';

export interface Resized {
  sizeBytes: number;
  /** The kernel would not grow it in use, so its next unmount does. */
  pending: boolean;
}

export function resizeVolume(store: Store, name: string, bytes: number): Promise<Resized> {
  return locked(store, name, { what: 'a resize' }, () => {
    const volume = requireVolume(store, name);
    return withHold(store, volume, { signal: AbortSignal.timeout(CALL_MS) }, () => resizeHeld(store, volume, bytes));
  });
}

async function resizeHeld(store: Store, volume: Volume, bytes: number): Promise<Resized> {
  const { name, backend } = volume;
  const { sizing } = backend;
  if (!sizing) {
    throw new TsvolError('UNSUPPORTED', `${backend.name} volumes have no size of their own`, {
      hint: backend.snapshots ? `"tsvol clone ${name} NEW -o size=SIZE" makes one that has` : 'only loop volumes have',
    });
  }
  await acceptRefusal(store, volume, sizing);
  const present = Number(volume.record.options.size);
  const options = settleOptions(backend, { ...volume.record.options, size: bytes });
  const sizeBytes = Number(options.size);
  if (sizeBytes < present) {
    throw new TsvolError('INVALID', `it cannot shrink from ${formatSize(present)} to ${formatSize(sizeBytes)}`, {
      hint: `"tsvol clone ${name} NEW -o size=SIZE" makes a smaller copy`,
    });
  }
  await withRoom(store, name, () => sizing.prepare(placeOf(store, { name, record: { ...volume.record, options } })));
  await setSize(store, volume, sizeBytes);
  const signal = AbortSignal.timeout(10 * CALL_MS);
  try {
    await ensureMounted(store, volume, signal);
    await sizing.grow(placeOf(store, volume), signal);
    await recordUsage(store, volume);
  } finally {
    await releaseIfIdle(store, volume);
  }
  const reason = await acceptRefusal(store, volume, sizing);
  if (reason !== undefined) {
    throw new TsvolError('FAILED', `it would not grow, and is as it was (${reason})`, {
      hint: `give a smaller size, or use "tsvol clone ${name} NEW -o size=SIZE"`,
    });
  }
  const pending = await sizing.isPending(placeOf(store, volume));
  store.log.info({ volume: name, size: sizeBytes, pending }, 'resized');
  return { sizeBytes, pending };
}

/** If the filesystem would not grow, puts the record back to the size that it has, and returns the reason. */
async function acceptRefusal(store: Store, volume: Volume, sizing: Sizing<Options>): Promise<string | undefined> {
  const refusal = await sizing.refusal(placeOf(store, volume));
  if (!refusal) return undefined;
  await setSize(store, volume, refusal.bytes);
  await sizing.abandon(placeOf(store, volume));
  return refusal.reason;
}

function setSize(store: Store, volume: Volume, size: number): Promise<void> {
  return replaceOptions(store, volume, { ...volume.record.options, size });
}
