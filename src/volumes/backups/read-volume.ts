/** Gives a backup a volume's files, in such a way that containers which come and go cannot keep it from ending. */
import { setTimeout as sleep } from 'node:timers/promises';
import { untilAborted } from '../../common/deadline.js';
import { hasCode, ignoring, TsvolError } from '../../common/errors.js';
import { isInUse } from '../mounts/find-process.js';
import { withContent } from '../snapshots/read-content.js';
import { removeSnapshot } from '../snapshots/remove.js';
import { takeSnapshot } from '../snapshots/take.js';
import { requireVolume } from '../state/find-volume.js';
import type { Job } from '../state/jobs.js';
import type { Store } from '../state/store.js';

/** `job` is that of this try. */
type Reader<T> = (content: string, about: { pointInTime: boolean; job: Job }) => Promise<T>;

const TRIES = 5;
/** For the Mount that interrupted to get its turn. */
const PAUSE_MS = 500;

/**
 * A volume at rest is read in place, as one point in time, and a Mount cancels that. The next try is one that a Mount
 * need not cancel: from a snapshot if the backend's are one point in time, and otherwise from the changing files.
 */
export async function readVolume<T>(store: Store, name: string, outer: Job, read: Reader<T>): Promise<T> {
  for (let tries = 1; ; tries++) {
    try {
      return await store.jobs.run({ volume: name, what: 'a backup', caller: outer.signal }, async (job) => {
        const result = await tryReading(store, name, { job, again: tries > 1 }, read);
        for (const warning of job.warnings) outer.warnings.add(warning);
        return result;
      });
    } catch (cause) {
      if (outer.signal.aborted || !hasCode(cause, 'CANCELLED')) throw cause;
      if (tries === TRIES) {
        throw new TsvolError('FAILED', `containers that began to use it interrupted ${TRIES} tries`, {
          hint: 'back it up while they are stopped, or while one stays running',
          cause,
        });
      }
      await untilAborted(sleep(PAUSE_MS), outer.signal);
    }
  }
}

async function tryReading<T>(
  store: Store,
  name: string,
  { job, again }: { job: Job; again: boolean },
  read: Reader<T>,
): Promise<T> {
  const volume = requireVolume(store, name);
  const { backend, record } = volume;
  const inUse = await isInUse(store, volume);
  if (backend.snapshots?.atomic && (again || inUse)) {
    // With no writer to keep waiting, the copy has no limit, and could keep a container from starting.
    if (!inUse) job.yieldsTo = name;
    const { name: snapshot } = await takeSnapshot(store, name, { kind: 'temporary' }, job).catch(explainFreeze);
    job.yieldsTo = undefined;
    try {
      return await withContent(store, { name, snapshot }, job, (content, about) => read(content, { ...about, job }));
    } finally {
      // Failing that, the next start-up removes it.
      await removeSnapshot(store, name, snapshot).catch(() => undefined);
    }
  }
  return withContent(store, { name }, job, (content, { pointInTime }) => {
    if (again) job.yieldsTo = undefined;
    // Such a volume cannot be mounted anew while it is read.
    if (backend.content?.resetsAtMount?.(record.options)) job.yieldsTo = name;
    // Data that tsvol does not own may have writers that it cannot see.
    return read(content, { pointInTime: pointInTime && !again && backend.snapshots !== undefined, job });
  });
}

function explainFreeze(cause: unknown): never {
  ignoring('TIMEOUT')(cause);
  throw new TsvolError('TIMEOUT', (cause as Error).message, {
    hint: 'allow that with the option snapshot_max_freeze=5m, or clone it with instant_snapshots',
    cause,
  });
}
