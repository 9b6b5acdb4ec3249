import type { Backend } from '../../backends/backend.js';
import type { Options } from '../../backends/option-kinds.js';
import { TsvolError } from '../../common/errors.js';
import { checkBackupOptions } from '../options/backup-access.js';
import { isBackupOption } from '../options/backup-options.js';
import { maskedOptions, otherKindOf } from '../options/option-table.js';
import {
  chosenBackend,
  decodeOptions,
  type GivenOptions,
  readOptions,
  settleOptions,
  spellingOf,
} from '../options/parse-options.js';
import { requireVolume } from '../state/find-volume.js';
import { lockedInTime } from '../state/locking.js';
import { withHold } from '../state/roaming.js';
import { placeOf, type Store, type Volume } from '../state/store.js';
import { changedKeys, replaceOptions } from './first-options.js';

/** Changes the options of a volume that exists. */

export interface Change {
  option: string;
  /** "at once" */
  takesEffect: string;
}

export function setOptions(store: Store, name: string, given: GivenOptions, unset: string[]): Promise<Change[]> {
  return lockedInTime(store, { name, what: 'changing its options' }, (signal) => {
    const volume = requireVolume(store, name);
    return withHold(store, volume, { signal }, () => setHeld(store, volume, { given, unset }, signal));
  });
}

async function setHeld(
  store: Store,
  volume: Volume,
  { given, unset }: { given: GivenOptions; unset: string[] },
  signal: AbortSignal,
): Promise<Change[]> {
  const { name, backend, record } = volume;
  const options = planOptions(volume, given, unset);
  const changes = changedKeys(record.options, options).map((option) => describeChange(volume, option));
  if (changes.length === 0) return changes;
  const reachesBackend = changes.some(({ option }) => effectOf(backend, option) !== undefined);
  const place = placeOf(store, { name, record: { ...record, options } });
  if (changes.some(({ option }) => isBackupOption(option))) await checkBackupOptions(store, options);
  if (reachesBackend) await backend.changes?.check?.(place, signal);
  signal.throwIfAborted();
  await replaceOptions(store, volume, options);
  volume.scheduleFailures = undefined;
  store.log.info({ volume: name, options: maskedOptions(backend, options) }, 'options changed');
  if (reachesBackend && volume.mountpoint !== undefined) await backend.changes?.apply?.(place, signal);
  return changes;
}

function planOptions({ backend, record }: Volume, given: GivenOptions, unset: string[]): Options {
  const texts = readOptions(given, backend);
  if (texts.size + unset.length === 0) {
    throw new TsvolError('INVALID', 'no change was given', { hint: 'add -o KEY=VALUE or --unset KEY' });
  }
  const chosen = chosenBackend(texts);
  if (chosen && chosen.name !== backend.name) {
    throw new TsvolError(
      'INVALID',
      `those options are for ${chosen.name} volumes, and its backend is ${backend.name}`,
      {
        hint: 'a backend cannot change; "tsvol clone" with those options makes a converted copy',
      },
    );
  }
  const decoded = decodeOptions(backend, texts);
  const dropped = unset.map((key) => spellingOf(backend, key));
  const both = dropped.find((key) => key in decoded);
  if (both !== undefined) throw new TsvolError('INVALID', `${both} is both set and unset`, { hint: 'keep one' });
  // What a schedule keeps means nothing without the schedule.
  dropped.push(...dropped.map((key) => key.replace(/_every$/, '_keep')));
  const kept = Object.entries(record.options).filter(([key]) => !dropped.includes(key));
  return settleOptions(backend, { ...Object.fromEntries(kept), ...decoded });
}

function describeChange({ name, backend }: Volume, option: string): Change {
  const takesEffect = option.startsWith('snapshot_') || isBackupOption(option) ? 'at once' : effectOf(backend, option);
  if (takesEffect !== undefined) return { option, takesEffect };
  const byCopy = backend.snapshots ? `"tsvol clone ${name} NEW -o ${option}=..." makes a copy with another` : undefined;
  const hint =
    option === 'size'
      ? 'use "tsvol resize"'
      : (byCopy ?? 'remove the volume and create it again, which deletes no data');
  throw new TsvolError('INVALID', `option ${option} cannot be changed`, { hint });
}

function effectOf(backend: Backend, option: string): string | undefined {
  return otherKindOf(backend, option) ? backend.changes?.otherKeys : backend.changes?.keys[option];
}
