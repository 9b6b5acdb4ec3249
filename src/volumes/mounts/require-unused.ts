/** The check before a volume is removed, renamed or restored. */
import { hasCode, TsvolError } from '../../common/errors.js';
import { asHostPath } from '../../linux/host.js';
import { mountsWithin } from '../../linux/mount-table.js';
import { holdersOf } from '../disk/holder-record.js';
import { homeOf } from '../disk/layout.js';
import type { Store, Volume } from '../state/store.js';
import { ensureUnmounted, setHolders } from './ensure-mounted.js';
import { awaitProcessUsing } from './find-process.js';

/** Under the volume's lock: leaves it unmounted with no holders, or refuses because it is really in use. */
export async function requireUnused(store: Store, volume: Volume, signal: AbortSignal): Promise<void> {
  const [lease] = volume.leases;
  if (lease !== undefined) throw new TsvolError('IN_USE', `it is busy with ${lease}`, { hint: 'wait for that to end' });
  const held = holdersOf(volume).length > 0;
  // A directory that tsvol does not own may have other users for good reasons.
  if (held || (volume.holders && (volume.backend.storage?.deletes ?? volume.backend.roaming))) {
    const user = await awaitProcessUsing(store, volume);
    if (user !== undefined) throw inUse(user);
  }
  signal.throwIfAborted();
  await ensureUnmounted(store, volume, signal).catch((error: unknown) => {
    throw hasCode(error, 'EBUSY') ? inUse('a process on the host') : error;
  });
  if (!held) return;
  store.log.warn({ volume: volume.name, ids: holdersOf(volume).map(({ id }) => id) }, 'dropped holders that were gone');
  await setHolders(store, volume, []);
}

/** Under the volume's lock. */
export async function requireMovable(store: Store, volume: Volume, signal: AbortSignal): Promise<void> {
  await requireUnused(store, volume, signal);
  const [inner] = mountsWithin(homeOf(store.layout, volume.name));
  if (inner) {
    const cause = `something is mounted inside it, at ${asHostPath(inner.target)}`;
    throw new TsvolError('IN_USE', cause, { hint: 'unmount that first' });
  }
}

function inUse(user: string): TsvolError {
  return new TsvolError('IN_USE', `it is in use by ${user}`, { hint: 'stop that first' });
}
