/** Compose and Swarm repeat the options of a volume's first Create for good, whatever has been changed since. */
import { createHash } from 'node:crypto';
import type { Backend } from '../../backends/backend.js';
import type { Options } from '../../backends/option-kinds.js';
import { TsvolError } from '../../common/errors.js';
import { writeSharedRecord } from '../disk/shared-home.js';
import { recordFormat, replaceRecord, type VolumeRecord } from '../disk/volume-record.js';
import { placeOf, snapshotHomeOf, type Store, type Volume } from '../state/store.js';

/** Refuses a Create of an existing volume, naming the options that differ but not their values. */
export function requireSameOptions(record: VolumeRecord, backend: Backend, options: Options, keys: string[]): void {
  const differs = (key: string): boolean => !isAccepted(record, backend, key, options[key]);
  // The other options of a roaming volume are not for any one host to say.
  const ownKeys = backend.refine?.(record.options).roaming?.ownKeys;
  const differing =
    record.backend === backend.name ? (ownKeys?.filter((key) => keys.includes(key)) ?? keys).filter(differs) : ['type'];
  if (differing.length === 0) return;
  throw new TsvolError('EXISTS', `it exists (${record.backend}) with a different ${differing.join(', ')}`, {
    hint: 'give the same options or none, change them with "tsvol set", or choose another name',
  });
}

/** Under the volume's lock, and its hold: gives it other options, in one durable step. */
export async function replaceOptions(store: Store, volume: Volume, options: Options): Promise<void> {
  const { record: before, backend } = volume;
  const firsts = changedKeys(before.options, options).map(
    (key) => [key, digestOf(before, before.options[key])] as const,
  );
  const firstOptions = { ...Object.fromEntries(firsts), ...before.firstOptions };
  const format = Math.max(before.format, recordFormat(backend, options, before.idMap));
  const record = { ...before, format, options, firstOptions };
  if (backend.roaming) await writeSharedRecord(snapshotHomeOf(store, volume), record);
  await replaceRecord(placeOf(store, volume).home, record);
  volume.record = record;
}

export function changedKeys(before: Options, after: Options): string[] {
  return Object.keys({ ...before, ...after }).filter((key) => before[key] !== after[key]);
}

function isAccepted(record: VolumeRecord, { options: rules }: Backend, key: string, value: Options[string]): boolean {
  const stored = record.options[key];
  if (stored === value || record.firstOptions?.[key] === digestOf(record, value)) return true;
  if (stored === undefined && rules.droppedInFormat1?.includes(key) && record.format === 1) return true;
  // Whether it got such a switch by default depends on the version and the host that made it.
  return key in (rules.scheduleDefaults?.(record.options) ?? {}) && (value ?? stored ?? false) === (stored ?? false);
}

/** Not the value itself, which may be a password that has been replaced. */
function digestOf({ id }: VolumeRecord, value: Options[string]): string {
  return createHash('sha256')
    .update(JSON.stringify([id, value]))
    .digest('hex');
}
