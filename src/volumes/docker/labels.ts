/**
 * Docker keeps a volume's labels to itself, and takes them only when it creates the volume. It cannot be asked during a
 * Remove, since it holds the name's lock. So they are learnt beforehand, and given back by creating the volume again.
 */
import { isDeepStrictEqual } from 'node:util';
import { callEngine, type EngineVolume } from '../../client/engine.js';
import { describeError, TsvolError } from '../../common/errors.js';
import { type DockerRecord, readDockerRecord, writeDockerRecord } from '../disk/docker-record.js';
import { homeOf } from '../disk/layout.js';
import { isAnonymous } from '../options/names.js';
import { locked } from '../state/locking.js';
import type { Store, Volume } from '../state/store.js';
import { type Engine, hostEngine, inspectAtEngine, isServedByTsvol } from './engine.js';

const ASK_MS = 10_000;

const asked = new WeakSet<Volume>();

/** After a call from Docker, in the background. */
export function learnLabelsOnce(store: Store, name: string): void {
  const volume = store.volumes.get(name);
  if (!volume || asked.has(volume) || isAnonymous(name)) return;
  asked.add(volume);
  void learnLabels(store, name);
}

/** It never fails: no engine, or one that does not use this daemon, has no labels to lose. */
export async function learnLabels(store: Store, name: string): Promise<void> {
  const volume = store.volumes.get(name);
  if (volume?.backend.storage?.deletes === undefined) return;
  try {
    const found = await inspectAtEngine(await briefEngine(), name);
    const [labels, options] = [found?.Labels ?? {}, found?.Options ?? {}];
    if (!found || !isServedByTsvol(found) || Object.keys(labels).length === 0) return;
    await locked(store, name, 'saving its labels', async () => {
      if (store.volumes.get(name) !== volume) return;
      const home = homeOf(store.layout, name);
      const before = readDockerRecord(home);
      if (before?.adoptedFrom !== undefined || isDeepStrictEqual(before?.labels, labels)) return;
      await writeDockerRecord(home, { driver: found.Driver, labels, options });
    });
  } catch (error) {
    store.log.debug({ volume: name, error: describeError(error) }, 'could not learn its labels');
  }
}

/** For a volume that has just got its name. Returns a warning if it had labels and Docker does not have them now. */
export async function restoreLabels(store: Store, name: string): Promise<string[] | undefined> {
  try {
    const record = readDockerRecord(homeOf(store.layout, name));
    if (record && record.adoptedFrom === undefined) await registerAtEngine(await briefEngine(), name, record);
    return undefined;
  } catch (error) {
    return [`its labels were not given back to Docker: ${describeError(error)}`];
  }
}

/** Docker finds that the volume exists, and only stores what it is told. */
export async function registerAtEngine(engine: Engine, name: string, record: DockerRecord): Promise<void> {
  const { driver, labels, options } = record;
  const body = { Name: name, Driver: driver, DriverOpts: options, Labels: labels };
  const made = (await callEngine(engine, 'POST', '/volumes/create', body)) as EngineVolume;
  if (isDeepStrictEqual(made.Labels ?? {}, labels)) return;
  throw new TsvolError('FAILED', 'Docker had taken note of the volume already, and labels cannot be added later', {
    hint: 'for Compose, mark it "external: true"',
  });
}

async function briefEngine(): Promise<Engine> {
  return { socketPath: await hostEngine(), signal: AbortSignal.timeout(ASK_MS) };
}
