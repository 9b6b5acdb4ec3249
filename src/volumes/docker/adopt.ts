import type { Place } from '../../backends/place.js';
import { callEngine, type EngineVolume } from '../../client/engine.js';
import { describeError, ignoring, TsvolError } from '../../common/errors.js';
import { copyTree } from '../../linux/tree/copy.js';
import { requireSameTrees } from '../../linux/tree/measure.js';
import type { TreeWork } from '../../linux/tree/run.js';
import { type DockerRecord, readDockerRecord, writeDockerRecord } from '../disk/docker-record.js';
import { homeOf } from '../disk/layout.js';
import { buildVolume } from '../lifecycle/build.js';
import { requireSameOptions } from '../lifecycle/first-options.js';
import { renameVolume } from '../lifecycle/rename.js';
import { writeContent } from '../lifecycle/write-content.js';
import { checkName } from '../options/names.js';
import { type GivenOptions, readOptions } from '../options/parse-options.js';
import { readLeased } from '../snapshots/read-content.js';
import { findVolume } from '../state/find-volume.js';
import { type Job, warningsOf } from '../state/jobs.js';
import { locked } from '../state/locking.js';
import type { Store } from '../state/store.js';
import { parseReceivingOptions } from '../transfer/receiving-options.js';
import { containersWith, driverAtEngine, type Engine, inspectAtEngine, isServedByTsvol } from './engine.js';
import { removeReader, withForeignVolume } from './foreign-volume.js';
import { registerAtEngine } from './labels.js';

/**
 * Copies a volume of another driver, and on request puts the copy in its place:
 *
 *   copy and verify -> mark it as replacing -> give it the original's name -> remove the original -> register the labels
 *
 * Its `docker.json` says how far that got, so a repeated call goes on from there. Docker goes on giving containers the
 * original for as long as that exists, so at no moment does the name lack a volume.
 */

export interface AdoptRequest {
  name: string;
  newName?: string;
  given: GivenOptions;
  replace: boolean;
  /** The engine's socket. */
  engine: string;
}

export interface Adopted {
  /** Of the copy. */
  name: string;
  warnings?: string[];
}

/** With it, Compose would find the new `driver` line at odds with the volume, and offer to make an empty one. */
const STALE_LABEL = 'com.docker.compose.config-hash';

const adopting = new Set<string>();

export async function adoptVolume(store: Store, request: AdoptRequest, job: Job): Promise<Adopted> {
  const { name, newName = `${name}-tsvol` } = request;
  for (const one of [name, newName]) checkName(one);
  if (newName === name) {
    throw new TsvolError('INVALID', 'the original would hide a copy of the same name', {
      hint: 'give another, or only --replace',
    });
  }
  if (adopting.has(name)) throw new TsvolError('IN_USE', 'it is being adopted', { hint: 'wait for that to end' });
  adopting.add(name);
  try {
    const engine = { socketPath: request.engine, signal: job.signal };
    await removeReader(engine, name);
    const isRenamed = recordOf(store, name)?.adoptedFrom === name;
    const copy = isRenamed ? name : newName;
    if (isRenamed && !request.replace) throw halfReplaced();
    // Inspecting the copy under its new name would make Docker note it, without labels.
    const isGone = isRenamed && (await driverAtEngine(engine, name)) === recordOf(store, name)?.driver;
    const original = isGone ? undefined : await inspectAtEngine(engine, name);
    if (original && !isServedByTsvol(original)) {
      if (request.replace && !isRenamed && findVolume(store, name)) throw hiddenTwin();
      await requireContainers(engine, name, 'none running');
      await withForeignVolume(engine, name, original, (files) =>
        ensureCopy(store, { ...request, copy, files, original }, job),
      );
      await requireContainers(engine, name, request.replace ? 'none' : 'none running');
      if (!request.replace) return { name: copy, warnings: warningsOf(job) };
      await markReplacing(store, engine, copy, original);
      if (!isRenamed) await renameVolume(store, copy, name);
      await callEngine(engine, 'DELETE', `/volumes/${name}`);
    } else if (!isRenamed) {
      if (original && request.replace) return { name };
      throw original
        ? alreadyOurs()
        : new TsvolError('NOT_FOUND', 'Docker has no such volume', {
            hint: '"docker volume ls" lists those that it has',
          });
    }
    await finish(store, engine, name, job);
    return { name, warnings: warningsOf(job) };
  } finally {
    adopting.delete(name);
  }
}

/** Makes the copy, or compares the one that an earlier call has made. */
async function ensureCopy(
  store: Store,
  {
    name,
    given,
    replace,
    copy,
    files,
    original,
  }: AdoptRequest & { copy: string; files: string; original: EngineVolume },
  job: Job,
): Promise<void> {
  const texts = readOptions(given);
  const { backend, options } = parseReceivingOptions(texts, 'an adopted volume');
  if (replace && backend.refine?.(options).roaming) {
    throw new TsvolError('UNSUPPORTED', "a copy in a pool cannot be renamed to take the original's place", {
      hint: 'leave out --replace, and give the copy a name of its own',
    });
  }
  const existing = findVolume(store, copy);
  if (existing) {
    if (recordOf(store, copy)?.adoptedFrom !== name)
      throw new TsvolError('EXISTS', `tsvol has a volume named ${copy}`, { hint: 'give another name for the copy' });
    if (texts.size > 0) requireSameOptions(existing.record, backend, options, Object.keys(options));
    const cure = `one of them has been written to; remove whichever you do not need, with "tsvol rm ${copy}" or "docker volume rm ${name}"`;
    return readLeased(store, { name: copy }, job, (content) => verify(files, content, job, cure));
  }
  const fill = async (place: Place): Promise<void> => {
    await writeContent(store, { backend, place, job }, async (directory, signal) => {
      await copyTree(files, directory, { ...job, signal });
      const reason =
        warningsOf(job)?.join('; ') ?? 'something is writing to it, or the new filesystem cannot hold that entry';
      await verify(files, directory, { ...job, signal }, `nothing was adopted: ${reason}`);
    });
    const typed = Object.fromEntries(Object.entries(given).map(([key, value]) => [key, String(value ?? '')]));
    await writeDockerRecord(place.home, { driver: '', labels: labelsOf(original), options: typed, adoptedFrom: name });
  };
  await locked(store, copy, job, () => buildVolume(store, { name: copy, backend, options, fill }, job.signal));
}

async function verify(original: string, copy: string, work: TreeWork, hint: string): Promise<void> {
  await requireSameTrees(original, copy, work).catch((cause: unknown) => {
    if (!(cause instanceof TsvolError) || cause.code !== 'DAMAGED') throw cause;
    throw new TsvolError('FAILED', `the copy is not the same as the original: ${cause.message}`, { hint, cause });
  });
}

async function requireContainers(engine: Engine, name: string, allowed: 'none' | 'none running'): Promise<void> {
  const containers = await containersWith(engine, name);
  const namesOf = (some: typeof containers): string => some.map((container) => container.name).join(', ');
  const running = containers.filter(({ isRunning }) => isRunning);
  if (running.length > 0) {
    throw new TsvolError('IN_USE', `running containers have it: ${namesOf(running)}`, { hint: 'stop them first' });
  }
  if (allowed === 'none' && containers.length > 0) {
    throw new TsvolError(
      'IN_USE',
      `its copy is ready, but containers still refer to the original: ${namesOf(containers)}`,
      {
        hint: 'remove them, as "docker compose down" does, and repeat this command',
      },
    );
  }
}

/** Also learns by which name Docker calls this daemon, which proves that it does. */
async function markReplacing(store: Store, engine: Engine, copy: string, original: EngineVolume): Promise<void> {
  const record = recordOf(store, copy);
  if (!record || record.isReplacing) return;
  const seen = await inspectAtEngine(engine, copy);
  if (!seen || !isServedByTsvol(seen)) {
    throw new TsvolError('FAILED', `Docker does not see the copy ${copy}`, { hint: '"tsvol doctor" says why' });
  }
  await saveRecord(store, copy, { ...record, driver: seen.Driver, labels: labelsOf(original), isReplacing: true });
}

async function finish(store: Store, engine: Engine, name: string, job: Job): Promise<void> {
  const record = recordOf(store, name);
  if (!record) return;
  if (record.isReplacing) {
    await registerAtEngine(engine, name, record).catch((error: unknown) => {
      ignoring('FAILED')(error);
      job.warnings.add(`it lacks the original's labels: ${describeError(error)}`);
    });
  }
  await saveRecord(store, name, { ...record, adoptedFrom: undefined, isReplacing: undefined });
  store.log.info({ volume: name }, 'adopted');
}

function recordOf(store: Store, name: string): DockerRecord | undefined {
  return findVolume(store, name) && readDockerRecord(homeOf(store.layout, name));
}

function saveRecord(store: Store, name: string, record: DockerRecord): Promise<void> {
  return locked(store, name, 'saving its labels', () => writeDockerRecord(homeOf(store.layout, name), record));
}

function labelsOf({ Labels }: EngineVolume): Record<string, string> {
  return Object.fromEntries(Object.entries(Labels ?? {}).filter(([key]) => key !== STALE_LABEL));
}

function alreadyOurs(): TsvolError {
  return new TsvolError('INVALID', 'it is a tsvol volume already', { hint: '"tsvol clone" converts one' });
}

function hiddenTwin(): TsvolError {
  return new TsvolError('EXISTS', 'tsvol has a volume of that name too, which the original hides', {
    hint: 'move that aside with "tsvol rename"',
  });
}

function halfReplaced(): TsvolError {
  return new TsvolError('IN_USE', 'its copy has its name already', { hint: 'add --replace, to finish that' });
}
