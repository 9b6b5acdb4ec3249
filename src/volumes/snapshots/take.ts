import { mkdir, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { TsvolError } from '../../common/errors.js';
import { newId } from '../../common/id.js';
import { fsync } from '../../linux/durable.js';
import { aboveFloor } from '../disk/free-space-floor.js';
import {
  byAge,
  type Snapshot,
  snapshotPlace,
  type SnapshotRecord,
  snapshotsIn,
  writeSnapshotRecord,
} from '../disk/snapshot-record.js';
import { ensureMounted, releaseIfIdle } from '../mounts/ensure-mounted.js';
import { isInUse } from '../mounts/find-process.js';
import { withLease } from '../mounts/leases.js';
import { withView } from '../mounts/views.js';
import { checkName } from '../options/names.js';
import { requireVolume } from '../state/find-volume.js';
import type { Job } from '../state/jobs.js';
import { locked } from '../state/locking.js';
import { withHold, withSnapshotStaging } from '../state/roaming.js';
import { placeOf, snapshotHomeOf, type Store, type Volume } from '../state/store.js';
import { snapshotsOf } from './find-snapshot.js';
import { pruneLeftovers } from './remove.js';

export interface SnapshotRequest {
  /** Named after the time, if absent. */
  snapshot?: string;
  kind: SnapshotRecord['kind'];
  maxFreezeSeconds?: number;
}

const DEFAULT_MAX_FREEZE_SECONDS = 10;
const PREFIXES = { manual: '', scheduled: 'auto-', 'before-restore': 'before-restore-', temporary: 'temporary-' };

/** A copy that needs no freeze runs outside the volume's lock, so that containers come and go meanwhile. */
export async function takeSnapshot(store: Store, name: string, request: SnapshotRequest, job: Job): Promise<Snapshot> {
  if (request.snapshot !== undefined) checkName(request.snapshot, 'snapshot');
  if (snapshotsOf(requireVolume(store, name)).atomic) {
    return locked(store, name, job, () => takeLocked(store, requireVolume(store, name), request, job));
  }
  return withLease(
    store,
    { name, job },
    (volume) => ensureMounted(store, volume, job.signal),
    (volume, content) => capture(store, volume, { ...request, content }, job),
  );
}

/** Under the volume's lock. */
export async function takeLocked(store: Store, volume: Volume, request: SnapshotRequest, job: Job): Promise<Snapshot> {
  job.signal.throwIfAborted();
  return withHold(store, volume, job, async () => {
    try {
      const content = await ensureMounted(store, volume, job.signal);
      return await capture(store, volume, { ...request, content }, job);
    } finally {
      await pruneLeftovers(store, volume);
      await releaseIfIdle(store, volume);
    }
  });
}

async function capture(
  store: Store,
  volume: Volume,
  { snapshot: wanted, kind, content, ...request }: SnapshotRequest & { content: string },
  job: Job,
): Promise<Snapshot> {
  requireFreeName(volume, wanted);
  const snapshots = snapshotsOf(volume);
  const [place, home] = [placeOf(store, volume), snapshotHomeOf(store, volume)];
  const [holders, createdAt, id] = [volume.holders, new Date().toISOString(), newId()];
  const inUse = await isInUse(store, volume);
  const { signal, progress } = job;
  const warnings = new Set<string>();
  // With no limit on its freeze, it could keep a container from starting.
  if (job.scheduled && snapshots.atomic && !inUse) job.yieldsTo = volume.name;
  const allowed = request.maxFreezeSeconds ?? Number(place.options.snapshot_max_freeze ?? DEFAULT_MAX_FREEZE_SECONDS);
  const last = volume.snapshots.at(-1);
  const previous = last?.record && snapshotPlace(home, last.name, last.record);

  return withSnapshotStaging(store, volume, async (directory) => {
    await mkdir(directory, 0o700);
    const maxFreezeSeconds = inUse ? allowed : Infinity;
    const work = { content, previous, maxFreezeSeconds, progress, warnings };
    const { hasParts, bytes } = await aboveFloor(store.layout, signal, (guarded) =>
      withView(store.layout, (view) => snapshots.take(place, { id, directory }, { ...work, view, signal: guarded })),
    );
    // Any holder that came or went meanwhile has replaced `holders`.
    const pointInTime = (snapshots.atomic && !hasParts) || (!inUse && volume.holders === holders);
    const record: SnapshotRecord = { format: hasParts ? 2 : 1, id, kind, createdAt, pointInTime, bytes };
    if (warnings.size > 0) record.warnings = [...warnings];
    await writeSnapshotRecord(directory, record);
    await mkdir(snapshotsIn(home), { recursive: true, mode: 0o700 });
    await fsync(home);
    signal.throwIfAborted();
    return commit(store, volume, directory, { name: wanted ?? nameByTime(volume, record), record, readers: 0 });
  });
}

/** Names that are taken by a commit which is under way. */
const claimed = new WeakMap<Volume, Set<string>>();

async function commit(store: Store, volume: Volume, staged: string, snapshot: Snapshot): Promise<Snapshot> {
  requireFreeName(volume, snapshot.name);
  const names = claimed.get(volume) ?? new Set();
  claimed.set(volume, names.add(snapshot.name));
  const directory = snapshotsIn(snapshotHomeOf(store, volume));
  await rename(staged, join(directory, snapshot.name)).finally(() => names.delete(snapshot.name));
  volume.snapshots = [...volume.snapshots, snapshot].sort(byAge);
  await fsync(directory);
  const { kind, warnings } = snapshot.record ?? {};
  store.log[warnings ? 'warn' : 'info'](
    { volume: volume.name, snapshot: snapshot.name, kind, warnings },
    'snapshot taken',
  );
  return snapshot;
}

function isTaken(volume: Volume, name: string): boolean {
  return volume.snapshots.some((snapshot) => snapshot.name === name) || claimed.get(volume)?.has(name) === true;
}

function requireFreeName(volume: Volume, name: string | undefined): void {
  if (name === undefined || !isTaken(volume, name)) return;
  throw new TsvolError('EXISTS', `it has a snapshot named ${name}`, {
    hint: 'choose another name, or remove that one',
  });
}

function nameByTime(volume: Volume, { kind, createdAt }: SnapshotRecord): string {
  const stem = `${PREFIXES[kind]}${createdAt.slice(0, 19).replaceAll(':', '')}Z`;
  let name = stem;
  for (let count = 2; isTaken(volume, name); count++) name = `${stem}-${count}`;
  return name;
}
