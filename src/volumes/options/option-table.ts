import type { Backend } from '../../backends/backend.js';
import { duration, integer, type OptionKind, type Options, type OptionValue } from '../../backends/option-kinds.js';
import { TsvolError } from '../../common/errors.js';
import { parseDurationWithUnit } from '../../common/units.js';
import { isBackupOption, REPOSITORY_OPTIONS, RETENTION_OPTION } from './backup-options.js';
import { parseSource } from './names.js';

const source: OptionKind<string> = {
  schema: { type: 'string' },
  decode(given) {
    parseSource(given.trim());
    return given.trim();
  },
};

/** Kept as seconds with their unit, "3600s", so that it reads back as it was meant. */
const interval: OptionKind<string> = {
  schema: { type: 'string', pattern: '^[1-9][0-9]*s$' },
  decode(given) {
    const seconds = parseDurationWithUnit(given);
    if (seconds >= 1) return `${Math.round(seconds)}s`;
    throw new TsvolError('INVALID', 'it is less than a second', { hint: 'write it like 15m, 1h or 1d' });
  },
};

/** Reads what `interval` has stored. */
export function millisecondsOf(stored: OptionValue | undefined): number | undefined {
  return stored === undefined ? undefined : parseInt(String(stored)) * 1000;
}

/** Options that the volume rules handle, for every backend that takes snapshots. */
export const COMMON_OPTIONS = {
  from: source,
  snapshot_every: interval,
  snapshot_keep: integer(1, 10_000),
  snapshot_max_freeze: duration,
};

/** Options that the volume rules handle for every backend. */
const BACKUP_OPTIONS = { ...REPOSITORY_OPTIONS, backup_every: interval, ...RETENTION_OPTION };

const tables = new Map<Backend, Record<string, OptionKind>>();

export function optionTableOf(backend: Backend): Record<string, OptionKind> {
  const table = tables.get(backend) ?? {
    ...backend.options.table,
    ...(backend.snapshots && COMMON_OPTIONS),
    ...BACKUP_OPTIONS,
  };
  tables.set(backend, table);
  return table;
}

/** For a folded key that is not in the table, if the backend takes such keys. */
export function otherKindOf(backend: Backend, key: string): OptionKind | undefined {
  const isOurs =
    Object.hasOwn(optionTableOf(backend), key) || Object.hasOwn(COMMON_OPTIONS, key) || key.startsWith('backup_');
  return isOurs || !/^[a-z]\w*$/.test(key) ? undefined : backend.options.otherKind?.(key);
}

/** The oldest format of record whose readers understand these options. */
export function formatOf(backend: Backend, options: Options): number {
  return Math.max(backend.options.formatFor?.(options) ?? 1, Object.keys(options).some(isBackupOption) ? 2 : 1);
}

/** Options as they may be shown, with secrets masked. */
export function maskedOptions(backend: Backend, options: Options): Options {
  const table = optionTableOf(backend);
  const entries = Object.entries(options).map(([key, value]) => [
    key,
    (otherKindOf(backend, key) ?? table[key])?.mask?.(value ?? '') ?? value,
  ]);
  return Object.fromEntries(entries) as Options;
}
