import { ignoring, TsvolError } from '../../common/errors.js';
import { syscall } from '../../linux/addon.js';
import { asHostPath } from '../../linux/host.js';
import { listNames, replaceText } from '../../linux/shared-files.js';
import { isName } from '../options/names.js';
import { type BackupRecord, backupRecordIn, readBackupRecord } from './backup-record.js';
import { toRecordText } from './record-file.js';
import { byAge, readSnapshot, type Snapshot, snapshotRecordIn, snapshotsIn } from './snapshot-record.js';
import { readRecord, recordIn, type VolumeRecord } from './volume-record.js';

/** The records of a roaming volume that all of its hosts go by. They have the same form as those in a volume's home. */

export interface SharedRecords {
  record: VolumeRecord;
  /** Oldest first. */
  snapshots: Snapshot[];
  backup?: BackupRecord;
}

/** `own` is this host's record, which gives the options that are each host's own. */
export async function readSharedRecords(home: string, own: VolumeRecord, ownKeys: string[]): Promise<SharedRecords> {
  const read = (path: string): Promise<string | undefined> => syscall('readText', path).catch(ignoring('ENOENT'));
  const [text = '', backupText = '', names] = await Promise.all([
    read(recordIn(home)),
    read(backupRecordIn(home)),
    listNames(snapshotsIn(home)),
  ]);
  const { record } = readRecord(home, text);
  if (record.backend !== own.backend)
    throw new TsvolError('DAMAGED', `${asHostPath(recordIn(home))} is of another backend`);
  const snapshots: Snapshot[] = [];
  for (const name of names.filter(isName)) {
    snapshots.push(readSnapshot(home, name, (await read(snapshotRecordIn(home, name))) ?? ''));
  }
  const options = { ...record.options, ...Object.fromEntries(ownKeys.map((key) => [key, own.options[key]])) };
  return {
    record: { ...record, options },
    snapshots: snapshots.sort(byAge),
    backup: readBackupRecord(home, backupText),
  };
}

export function writeSharedRecord(home: string, record: VolumeRecord): Promise<void> {
  return replaceText(recordIn(home), toRecordText(record));
}

export function writeSharedBackupRecord(home: string, record: BackupRecord): Promise<void> {
  return replaceText(backupRecordIn(home), toRecordText(record));
}
