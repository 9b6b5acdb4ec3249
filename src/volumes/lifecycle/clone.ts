/** A volume made with `from=`: a copy of another, or an overlay on one of its snapshots. */
import { dirname } from 'node:path';
import type { Backend, Place } from '../../backends/backend.js';
import type { Options } from '../../backends/option-kinds.js';
import { shareTree } from '../../backends/shared/layers.js';
import { withDeadline } from '../../common/deadline.js';
import { describeError, TsvolError } from '../../common/errors.js';
import { copyTree } from '../../linux/copy-tree.js';
import { fsync } from '../../linux/durable.js';
import { checkName, parseSource } from '../options/names.js';
import {
  chosenBackend,
  decodeOptions,
  type OptionTexts,
  requireSameOptions,
  settleOptions,
} from '../options/parse-options.js';
import { locateSnapshot, requireSnapshot, snapshotsOf } from '../snapshots/find-snapshot.js';
import { type Source, withContent } from '../snapshots/read-content.js';
import { countingMove } from '../state/commit.js';
import { findVolume } from '../state/find-volume.js';
import type { Job } from '../state/jobs.js';
import { CALL_MS, locked } from '../state/locking.js';
import type { Store, Volume } from '../state/store.js';
import { buildVolume, writeContent } from './build.js';

export interface Cloned {
  /** Absent if the clone existed already. */
  pointInTime?: boolean;
}

const INHERITED = ['uid', 'gid', 'mode', 'size', 'fs', 'sparse'];

/** For the engines, which do not wait long. The copy goes on after the error, and a repeated Create joins it. */
export async function cloneInTime(store: Store, name: string, texts: OptionTexts): Promise<void> {
  const hint = 'it goes on: repeat this command to wait for it, and use the volume only once that succeeds';
  await withDeadline({ what: 'the copy', ms: CALL_MS, hint }, (waiting) =>
    cloneVolume(store, name, texts).catch((error: unknown) => {
      if (waiting.aborted) store.log.error({ volume: name, error: describeError(error) }, 'the clone failed');
      throw error;
    }),
  );
}

export async function cloneVolume(
  store: Store,
  name: string,
  texts: OptionTexts,
  caller?: AbortSignal,
): Promise<Cloned> {
  checkName(name);
  const request = JSON.stringify([...texts].sort());
  const running = store.clones.get(name);
  if (running?.request === request) return running.done;
  if (running) {
    throw new TsvolError('EXISTS', 'it is being cloned with other options', { hint: 'choose another name' });
  }
  const done = store.jobs.run({ volume: name, what: 'a clone', caller }, (job) =>
    locked(store, name, job.what, () => cloneLocked(store, name, texts, job)),
  );
  store.clones.set(name, { request, done });
  return done.finally(() => store.clones.delete(name));
}

async function cloneLocked(store: Store, name: string, texts: OptionTexts, job: Job): Promise<Cloned> {
  const existing = findVolume(store, name);
  if (existing) {
    // What it inherited is not compared, since the origin may have changed or gone.
    const backend = chosenBackend(texts) ?? existing.backend;
    const given = decodeOptions(backend, texts);
    const options =
      backend === existing.backend ? settleOptions(backend, { ...existing.record.options, ...given }) : given;
    requireSameOptions(existing.record, backend, options, Object.keys(given));
    return {};
  }
  const source = parseSource(texts.get('from')?.trim() ?? '');
  const origin = requireOrigin(store, source);
  const backend = chosenBackend(texts) ?? origin.backend;
  const options = settleOptions(backend, { ...inherited(origin, backend), ...decodeOptions(backend, texts) });
  const shares = backend.name === 'overlay' && source.snapshot !== undefined && 'sharedTree' in snapshotsOf(origin);
  let pointInTime: boolean | undefined;
  const fill = async (place: Place): Promise<void> => {
    pointInTime = await (shares ? share(store, source, backend, place) : copy(store, source, { backend, place }, job));
  };
  await buildVolume(store, { name, backend, options, fill }, job.signal);
  if (!pointInTime) store.log.warn({ volume: name, from: options.from }, 'the clone is not a single point in time');
  return { pointInTime };
}

function requireOrigin(store: Store, { name, snapshot }: Source): Volume {
  const origin = findVolume(store, name);
  if (!origin) {
    throw new TsvolError('NOT_FOUND', `there is no volume ${name} to clone`, {
      hint: '"tsvol ls" lists those that exist',
    });
  }
  snapshotsOf(origin);
  if (snapshot !== undefined) requireSnapshot(origin, snapshot);
  return origin;
}

function inherited({ record }: Volume, backend: Backend): Options {
  const entries = Object.entries(record.options).filter(([key]) => INHERITED.includes(key) && key in backend.options);
  return Object.fromEntries(entries);
}

function share(store: Store, source: Source, backend: Backend, place: Place): Promise<boolean> {
  return locked(store, source.name, 'a clone', async () => {
    const origin = requireOrigin(store, source);
    const found = requireSnapshot(origin, source.snapshot ?? '');
    const snapshot = locateSnapshot(store, origin, found);
    const [tree, base] = [snapshotsOf(origin).sharedTree?.(snapshot), backend.snapshots?.contentTree?.(place)];
    if (tree === undefined || base === undefined) throw new TsvolError('FAILED', 'its origin was replaced meanwhile');
    await countingMove(store, () => shareTree(place.root, tree, base));
    await fsync(dirname(base));
    return found.record?.pointInTime === true;
  });
}

/** Returns whether the copy is one point in time. */
function copy(store: Store, source: Source, into: { backend: Backend; place: Place }, job: Job): Promise<boolean> {
  return withContent(store, source, job, async (content, { pointInTime }) => {
    await writeContent(store, { ...into, signal: job.signal }, (directory, signal) =>
      copyTree(content, directory, { ...job, signal }),
    );
    return pointInTime;
  });
}
