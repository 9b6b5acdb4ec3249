import { describeError, hasCode, TsvolError } from '../../common/errors.js';
import { aboveFloor } from '../disk/free-space-floor.js';
import type { Snapshot } from '../disk/snapshot-record.js';
import { requireMovable } from '../mounts/require-unused.js';
import { withView } from '../mounts/views.js';
import { countingMove } from '../state/commit.js';
import { requireVolume } from '../state/find-volume.js';
import type { Job } from '../state/jobs.js';
import { cancelScheduled, locked } from '../state/locking.js';
import { withHold } from '../state/roaming.js';
import { placeOf, type Store, type Volume } from '../state/store.js';
import { locateSnapshot, repeatWarnings, requireSnapshot, snapshotsOf } from './find-snapshot.js';
import { pruningForRoom } from './make-room.js';
import { pruneLeftovers, removeLocked } from './remove.js';
import { takeLocked } from './take.js';

export interface RestoreRequest {
  snapshot: string;
  /** Whether to take a snapshot of the present content first. */
  keepPresent: boolean;
}

/** Puts an unused volume back to a snapshot. Returns the name of the snapshot that keeps what it replaced. */
export async function restoreSnapshot(
  store: Store,
  name: string,
  request: RestoreRequest,
  job: Job,
): Promise<string | undefined> {
  await cancelScheduled(store, name);
  return locked(store, name, job, () => {
    const volume = requireVolume(store, name);
    return withHold(store, volume, job, () => restoreHeld(store, volume, request, job));
  });
}

async function restoreHeld(
  store: Store,
  volume: Volume,
  request: RestoreRequest,
  job: Job,
): Promise<string | undefined> {
  const { name } = volume;
  const wanted = requireSnapshot(volume, request.snapshot);
  const snapshot = locateSnapshot(store, volume, wanted);
  await requireMovable(store, volume, job.signal);
  const pruned: string[] = [];
  const remove = (old: Snapshot): Promise<void> =>
    removeLocked(store, volume, old).then(() => void pruned.push(old.name));
  const withRoom = <T>(step: () => Promise<T>): Promise<T> =>
    pruningForRoom(store, { volume, spare: wanted, remove }, () => step().finally(() => store.staging.reclaim(name)));

  const keep = (): Promise<Snapshot> => takeLocked(store, volume, { kind: 'before-restore' }, job);
  const replaced = request.keepPresent
    ? await withRoom(keep).catch((cause: unknown) => Promise.reject(notKept(cause, `${name}@${wanted.name}`, pruned)))
    : undefined;
  await requireMovable(store, volume, job.signal);
  const [snapshots, place] = [snapshotsOf(volume), placeOf(store, volume)];
  await withRoom(() =>
    aboveFloor(store.layout, job.signal, (signal) =>
      withView(store.layout, (view) =>
        countingMove(store, () => snapshots.restore(place, snapshot, { ...job, view, signal })),
      ),
    ),
  );
  await pruneLeftovers(store, volume);
  volume.usage = undefined;
  for (const one of replaced ? [wanted, replaced] : [wanted]) repeatWarnings(one, job);
  if (pruned.length > 0) job.warnings.add(describePruned(pruned));
  store.log.info({ volume: name, snapshot: wanted.name, replaced: replaced?.name }, 'restored');
  return replaced?.name;
}

function notKept(cause: unknown, source: string, pruned: string[]): Error {
  if (hasCode(cause, 'CANCELLED')) return cause as Error;
  const state = pruned.length > 0 ? `its content is unchanged, but ${describePruned(pruned)}` : 'nothing was changed';
  return new TsvolError('FAILED', `its present content could not be kept first (${describeError(cause)})`, {
    hint: `${state}; add --no-safety-snapshot to give that content up, or get the snapshot out with "tsvol clone ${source} NEW"`,
  });
}

function describePruned(names: string[]): string {
  return `scheduled snapshots were removed to make room: ${names.join(', ')}`;
}
