import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ignoring } from '../../common/errors.js';
import { replaceFile } from '../../linux/durable.js';
import { ajv, FORMAT_SCHEMA, readRecordFile, TIME_SCHEMA, toRecordText } from './record-file.js';

/** `backup.json`: how a volume's backups to one repository have gone. */
export interface BackupRecord {
  format: number;
  repository: string;
  /** When the newest whole backup began. */
  succeededAt?: string;
  /** When the newest scheduled run that stored anything began. */
  scheduledAt?: string;
  /** What was wrong with the last run, as a clause. */
  problem?: string;
}

const isRecord = ajv.compile<BackupRecord>({
  type: 'object',
  required: ['format', 'repository'],
  properties: {
    format: FORMAT_SCHEMA,
    repository: { type: 'string' },
    succeededAt: TIME_SCHEMA,
    scheduledAt: TIME_SCHEMA,
    problem: { type: 'string' },
  },
});

/** A damaged one counts as none, so the volume is backed up again. */
export function readBackupRecord(home: string, text?: string): BackupRecord | undefined {
  try {
    const isThere = text !== undefined || existsSync(backupRecordIn(home));
    return isThere ? readRecordFile(backupRecordIn(home), isRecord, '', text) : undefined;
  } catch (error) {
    ignoring('DAMAGED')(error);
    return undefined;
  }
}

export function writeBackupRecord(home: string, record: BackupRecord): Promise<void> {
  return replaceFile(backupRecordIn(home), toRecordText(record));
}

export function backupRecordIn(home: string): string {
  return join(home, 'backup.json');
}
