/** The protocol's Mount and Unmount. */
import { untilAborted } from '../../common/deadline.js';
import { describeError, ignoring, TsvolError } from '../../common/errors.js';
import { propagatesOut } from '../../linux/propagation.js';
import { type Holder, holdersOf, withHolder, withoutHolder } from '../disk/holder-record.js';
import { requireVolume } from '../state/find-volume.js';
import { locked, lockedInTime } from '../state/locking.js';
import type { Store, Volume } from '../state/store.js';
import { ensureMounted, ensureUnmounted, releaseIfIdle, setHolders } from './ensure-mounted.js';
import { awaitProcessUsing } from './find-process.js';
import { applyLabel, applyOwnership } from './ownership.js';

/** Under Podman's 5 s. */
const UNMOUNT_ANSWER_MS = 4000;

/** How long a Mount waits for another host to let the volume go. */
const OTHER_HOST_MS = 20_000;

const YIELD_CURE = 'try again, or take a snapshot and copy that';

/** No engine sends an Unmount after a Mount that it did not see succeed, so one whose caller has left is undone. */
export function mountVolume(store: Store, name: string, id: string, caller?: AbortSignal): Promise<string> {
  const giveUpAt = Date.now() + OTHER_HOST_MS;
  const cancelYielding = (): Promise<void> | undefined =>
    store.jobs.cancel((job) => job.yieldsTo === name, `a container began to use ${name} during the copy`, YIELD_CURE);
  return lockedInTime(store, { name, what: 'mounting', caller, after: cancelYielding() }, async (signal) => {
    // One may have begun while this call waited for its turn.
    void cancelYielding();
    const volume = requireVolume(store, name);
    await resetIfUnused(store, volume, signal);
    await requireVisibleMounts(store);
    try {
      const mountpoint = await ensureMounted(store, volume, signal, giveUpAt - Date.now());
      const before = holdersOf(volume);
      await applyOwnership(store, volume, mountpoint);
      await applyLabel(store, volume, mountpoint);
      try {
        await setHolders(store, volume, withHolder(before, id));
        signal.throwIfAborted();
      } catch (error) {
        await dropHolders(store, volume, before);
        throw error;
      }
      store.log.info({ volume: name, id, holders: holdersOf(volume).length }, 'mounted');
      return mountpoint;
    } catch (error) {
      await releaseIfIdle(store, volume);
      throw error;
    }
  });
}

/**
 * Never fails: no engine tries again, and after a failure Podman skips its next Mount.
 * If flushing takes long, or the volume is busy, the work goes on after the answer.
 */
export async function unmountVolume(store: Store, name: string, id: string): Promise<void> {
  const done = locked(store, name, 'unmounting', async () => {
    const volume = store.volumes.get(name);
    if (!volume || !holdersOf(volume).some((holder) => holder.id === id)) return;
    await dropHolders(store, volume, withoutHolder(holdersOf(volume), id));
    await releaseIfIdle(store, volume);
    store.log.info({ volume: name, id, holders: holdersOf(volume).length }, 'unmounted');
  });
  const deadline = new AbortController();
  const timer = setTimeout(() => deadline.abort(), UNMOUNT_ANSWER_MS);
  await untilAborted(done, deadline.signal).catch(() => store.log.warn({ volume: name, id }, 'still unmounting'));
  clearTimeout(timer);
}

/**
 * A volume that starts afresh for each first user is unmounted if no process has it, whatever holders are on record:
 * an engine that was killed never releases its own. They stay on record, since one may only be slow to start.
 */
async function resetIfUnused(store: Store, volume: Volume, signal: AbortSignal): Promise<void> {
  if (volume.mountpoint === undefined || !volume.backend.content?.resetsAtMount?.(volume.record.options)) return;
  if ((await awaitProcessUsing(store, volume)) !== undefined) return;
  const [lease] = volume.leases;
  if (lease !== undefined) {
    throw new TsvolError('IN_USE', `its last changes cannot be discarded during ${lease}`, {
      hint: 'wait for that to end',
    });
  }
  await ensureUnmounted(store, volume, signal).catch(ignoring('EBUSY'));
}

/** Otherwise the container would get the empty directory under the mount, and write there. */
async function requireVisibleMounts({ layout }: Store): Promise<void> {
  if (await propagatesOut(layout.mounts)) return;
  throw new TsvolError('FAILED', "Docker no longer sees the plugin's mounts", {
    hint: 'run "docker plugin disable -f tsvol", and enable it again',
  });
}

async function dropHolders(store: Store, volume: Volume, remaining: Holder[]): Promise<void> {
  await setHolders(store, volume, remaining).catch((error: unknown) => {
    store.log.warn({ volume: volume.name, error: describeError(error) }, 'could not save the holders');
  });
}
