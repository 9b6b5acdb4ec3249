import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import type { SnapshotPlace } from '../../backends/snapshots.js';
import { describeError } from '../../common/errors.js';
import { replaceFile } from '../../linux/durable.js';
import { isName } from '../options/names.js';
import { ajv, FORMAT_SCHEMA, ID_SCHEMA, readRecordFile, TIME_SCHEMA, toRecordText } from './record-file.js';

const KINDS = ['manual', 'scheduled', 'before-restore', 'temporary'] as const;

/** `snapshots/NAME/snapshot.json` in a volume's home. */
export interface SnapshotRecord {
  format: number;
  id: string;
  /** The schedule prunes only what it made, and a temporary one lasts only for a clone or an export. */
  kind: (typeof KINDS)[number];
  createdAt: string;
  pointInTime: boolean;
  /** What it added to the disk when it was taken, if that is all that can be known. */
  bytes?: number;
  /** What it could not hold, a sentence each. */
  warnings?: string[];
}

export interface Snapshot {
  name: string;
  /** Absent if it cannot be read. */
  record?: SnapshotRecord;
  problem?: string;
  /** How many clones and exports are reading it. */
  readers: number;
}

const isSnapshotRecord = ajv.compile<SnapshotRecord>({
  type: 'object',
  required: ['format', 'id', 'kind', 'createdAt', 'pointInTime'],
  properties: {
    format: FORMAT_SCHEMA,
    id: ID_SCHEMA,
    kind: { enum: KINDS },
    createdAt: TIME_SCHEMA,
    pointInTime: { type: 'boolean' },
    bytes: { type: 'integer', minimum: 0 },
    warnings: { type: 'array', items: { type: 'string' } },
  },
});

export function snapshotsIn(home: string): string {
  return join(home, 'snapshots');
}

export function snapshotPlace(home: string, name: string, { id }: SnapshotRecord): SnapshotPlace {
  return { id, directory: join(snapshotsIn(home), name) };
}

/** Oldest first. */
export function readSnapshots(home: string): Snapshot[] {
  if (!existsSync(snapshotsIn(home))) return [];
  const names = readdirSync(snapshotsIn(home)).filter(isName);
  return names.map((name) => readSnapshot(home, name)).sort(byAge);
}

export function snapshotRecordIn(home: string, name: string): string {
  return join(snapshotsIn(home), name, 'snapshot.json');
}

export function readSnapshot(home: string, name: string, text?: string): Snapshot {
  try {
    const cure = 'repair the file and restart tsvol';
    return { name, readers: 0, record: readRecordFile(snapshotRecordIn(home, name), isSnapshotRecord, cure, text) };
  } catch (error) {
    return { name, readers: 0, problem: describeError(error) };
  }
}

export function byAge(one: Snapshot, other: Snapshot): number {
  return Date.parse(one.record?.createdAt ?? '1970') - Date.parse(other.record?.createdAt ?? '1970');
}

export function writeSnapshotRecord(directory: string, record: SnapshotRecord): Promise<void> {
  return replaceFile(join(directory, 'snapshot.json'), toRecordText(record));
}
