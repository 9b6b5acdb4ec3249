/** Puts right what an earlier daemon left, while this one is already answering. */
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { describeError } from '../../common/errors.js';
import { clearTarget, isMountedElseRemove } from '../../linux/mount-point.js';
import { holdersOf } from '../disk/holder-record.js';
import { ensureMounted, mountpointOf, moveOn, releaseIfIdle, setHolders } from '../mounts/ensure-mounted.js';
import { findProcessUsing } from '../mounts/find-process.js';
import { removeSnapshot } from '../snapshots/remove.js';
import { CALL_MS, locked } from '../state/locking.js';
import { placeOf, type Store, type Volume } from '../state/store.js';

/** Resolves once each volume's recovery has its place in the volume's queue. */
export async function startRecovery(store: Store): Promise<void> {
  const { layout } = store;
  const views = await readdir(layout.views);
  const targets = new Set(await readdir(layout.mounts));
  const attempt = (step: Promise<unknown>): Promise<unknown> =>
    step.catch((error: unknown) => store.log.warn({ error: describeError(error) }, 'recovery left something undone'));

  const cleared = Promise.all(views.map((view) => attempt(clearTarget(join(layout.views, view)))));
  const steps = [...store.volumes.values()].flatMap((volume) => {
    const { name, snapshots } = volume;
    const wasMounted = targets.has(name) || holdersOf(volume).length > 0;
    const recover = (): Promise<void> => cleared.then(() => recoverVolume(store, volume));
    const resume = async (): Promise<void> => {
      if (volume.mountpoint === undefined) volume.health = await moveOn(store, volume);
    };
    return [
      ...(wasMounted ? [locked(store, name, 'recovery', recover)] : []),
      ...(volume.backend.supervision?.unsettled ? [locked(store, name, 'recovery', resume)] : []),
      ...snapshots
        .filter(({ record }) => record?.kind === 'temporary')
        .map((one) => removeSnapshot(store, name, one.name)),
    ];
  });
  steps.push(cleared.then(() => store.staging.sweep()));
  store.recovered = Promise.all(steps.map(attempt));
}

async function recoverVolume(store: Store, volume: Volume): Promise<void> {
  const { backend } = volume;
  const place = placeOf(store, volume);
  const held = holdersOf(volume).length > 0;
  if (await isMountedElseRemove(place.target)) {
    volume.mountpoint = mountpointOf(volume, place);
  } else if (held && backend.supervision?.recover && (await findProcessUsing(store, volume)) !== undefined) {
    // Disabling the managed plugin took our mount, but containers still have the filesystem.
    await ensureMounted(store, volume, AbortSignal.timeout(CALL_MS));
  } else {
    if (!backend.content?.directory || store.layout.confined) volume.mountpoint = undefined;
    return;
  }
  await backend.supervision?.recover?.(place);
  if (held) return;
  // Either a Mount never got to answer, or the holders were lost.
  if ((await findProcessUsing(store, volume)) === undefined) await releaseIfIdle(store, volume);
  else await setHolders(store, volume, [{ id: 'unknown', count: 1 }]);
}
