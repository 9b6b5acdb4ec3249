/** A volume made with `from=`: a copy of another, or an overlay on one of its snapshots. */
import type { Backend } from '../../backends/backend.js';
import type { Options } from '../../backends/option-kinds.js';
import type { Place } from '../../backends/place.js';
import { withDeadline } from '../../common/deadline.js';
import { describeError, ignoring, TsvolError } from '../../common/errors.js';
import { copyTree } from '../../linux/tree/copy.js';
import { checkName, parseSource } from '../options/names.js';
import { chosenBackend, decodeOptions, type OptionTexts, settleOptions } from '../options/parse-options.js';
import { requireSnapshot, snapshotsOf } from '../snapshots/find-snapshot.js';
import { type Source, withContent } from '../snapshots/read-content.js';
import { withSharedSnapshot } from '../snapshots/share.js';
import { findVolume } from '../state/find-volume.js';
import { type Job, warningsOf } from '../state/jobs.js';
import { CALL_MS, locked } from '../state/locking.js';
import { glanceBriefly } from '../state/roaming.js';
import { placeOf, type Store, type Volume } from '../state/store.js';
import { buildVolume } from './build.js';
import { requireSameOptions } from './first-options.js';
import { writeContent } from './write-content.js';

export interface Cloned {
  /** Absent if the clone existed already. */
  pointInTime?: boolean;
  /** What the copy lacks, if anything. */
  warnings?: string[];
}

interface CloneRequest {
  name: string;
  texts: OptionTexts;
  caller?: AbortSignal;
  maxFreezeSeconds?: number;
  /** The caller could show no warning, so a copy that lacks anything is refused. */
  exactOnly?: boolean;
}

/** For the engines, which do not wait long. The copy goes on after the error, and a repeated Create joins it. */
export async function cloneInTime(store: Store, name: string, texts: OptionTexts): Promise<void> {
  const hint = 'it goes on: repeat this command to wait for it, and use the volume only once that succeeds';
  await withDeadline({ what: 'the copy', ms: CALL_MS, hint }, (waiting) =>
    cloneVolume(store, { name, texts, exactOnly: true }).catch((error: unknown) => {
      if (waiting.aborted) store.log.error({ volume: name, error: describeError(error) }, 'the clone failed');
      throw error;
    }),
  );
}

export async function cloneVolume(store: Store, clone: CloneRequest): Promise<Cloned> {
  const { name, texts, caller } = clone;
  checkName(name);
  const request = JSON.stringify([...texts].sort());
  const running = store.clones.get(name);
  if (running?.request === request) return running.done;
  if (running) {
    throw new TsvolError('EXISTS', 'it is being cloned with other options', { hint: 'choose another name' });
  }
  const done = store.jobs.run({ volume: name, what: 'a clone', caller }, (job) =>
    locked(store, name, job, () => cloneLocked(store, clone, job)),
  );
  store.clones.set(name, { request, done });
  return done.finally(() => store.clones.delete(name));
}

async function cloneLocked(store: Store, clone: CloneRequest, job: Job): Promise<Cloned> {
  const { name, texts, exactOnly, maxFreezeSeconds } = clone;
  const existing = findVolume(store, name);
  if (existing) {
    // What it inherited is not compared, since the origin may have changed or gone.
    const backend = chosenBackend(texts) ?? existing.backend;
    const given = decodeOptions(backend, texts);
    const options =
      backend.name === existing.backend.name ? settleOptions(backend, { ...existing.record.options, ...given }) : given;
    requireSameOptions(existing.record, backend, options, Object.keys(given));
    return {};
  }
  const source = parseSource(texts.get('from')?.trim() ?? '');
  if (await joinIfMade(store, clone, job)) return {};
  await glanceBriefly(store, source.name);
  const origin = requireOrigin(store, source);
  const backend = chosenBackend(texts) ?? origin.backend;
  const options = settleOptions(backend, { ...inherited(origin, backend), ...decodeOptions(backend, texts) });
  let pointInTime: boolean | undefined;
  const fill = async (place: Place): Promise<void> => {
    const [{ snapshot }, { snapshots }] = [source, backend];
    pointInTime = await (snapshot !== undefined && snapshots?.startFrom && snapshotsOf(origin).keepsTrees
      ? withSharedSnapshot(store, { ...source, snapshot }, job, async (...shared) =>
          snapshots.startFrom?.(place, ...shared),
        )
      : copy(store, { ...source, maxFreezeSeconds }, { backend, place }, job));
    if (!exactOnly || job.warnings.size === 0) return;
    throw new TsvolError('UNSUPPORTED', `the copy would not be exact: ${[...job.warnings].join('; ')}`, {
      hint: `"tsvol clone" makes it all the same`,
    });
  };
  await buildVolume(store, { name, backend, options, origin: origin.record, fill }, job.signal);
  if (!pointInTime) store.log.warn({ volume: name, from: options.from }, 'the clone is not a single point in time');
  return { pointInTime, warnings: warningsOf(job) };
}

/** An engine repeats its Create on each host of a roaming volume, where the origin may be unknown or in use elsewhere. */
async function joinIfMade(store: Store, { name, texts, exactOnly }: CloneRequest, job: Job): Promise<boolean> {
  const backend = chosenBackend(texts);
  if (!backend?.refine || !exactOnly) return false;
  const given = decodeOptions(backend, texts);
  const { roaming } = backend.refine(given);
  if (!roaming) return false;
  const options = settleOptions(backend, given);
  const place = placeOf(store, { name, record: { format: 2, id: '', backend: backend.name, options, createdAt: '' } });
  if ((await roaming.locate(place).catch(ignoring('NOT_FOUND'))) === undefined) return false;
  await buildVolume(store, { name, backend, options, onlyJoin: true }, job.signal);
  return true;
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
  const entries = Object.entries(record.options).filter(([key]) => backend.options.inherited?.includes(key));
  return Object.fromEntries(entries);
}

/** Returns whether the copy is one point in time. */
function copy(store: Store, source: Source, into: { backend: Backend; place: Place }, job: Job): Promise<boolean> {
  return withContent(store, source, job, async (content, { pointInTime }) => {
    await writeContent(store, { ...into, job }, (directory, signal) =>
      copyTree(content, directory, { ...job, signal }),
    );
    return pointInTime;
  });
}
