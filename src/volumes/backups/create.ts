/** A backup from start to end, by hand or on the schedule. */
import { untilAborted } from '../../common/deadline.js';
import { describeError, hasCode, TsvolError } from '../../common/errors.js';
import { type BackupRecord, writeBackupRecord } from '../disk/backup-record.js';
import { writeSharedBackupRecord } from '../disk/shared-home.js';
import { withStay } from '../mounts/leases.js';
import { KEEP_ALL, repositoryOptionsOf } from '../options/backup-options.js';
import { requireVolume } from '../state/find-volume.js';
import type { Job } from '../state/jobs.js';
import { locked } from '../state/locking.js';
import { snapshotHomeOf, type Store, type Volume } from '../state/store.js';
import { backupHostOf, readBackups, shortId, TAGS } from './contents.js';
import { ensureRepository } from './initialise.js';
import { inTurn } from './queue.js';
import { readVolume } from './read-volume.js';
import { openRepository, type Repository } from './repository.js';
import { runRestic } from './restic.js';
import { sendFiles, type Sent } from './send-files.js';
import { backupRecordOf, locationOf, SCHEDULE } from './standing.js';

export type Created = Omit<Sent, 'lacks'> & { volume: string; repository: string; createdAt: string };

/** A partial backup is stored, and is a failure unless it is scheduled: the schedule must not repeat it at once. */
export async function createBackup(store: Store, name: string, job: Job): Promise<Created> {
  requireVolume(store, name);
  // Recovery takes away the views of an earlier daemon, which have the paths that this one uses.
  await untilAborted(Promise.resolve(store.recovered), job.signal);
  return inTurn(store, job, () => {
    const volume = requireVolume(store, name);
    return withStay(store, volume, job, () => backUp(store, volume, job));
  });
}

async function backUp(store: Store, volume: Volume, job: Job): Promise<Created> {
  const { name } = volume;
  const location = locationOf(store, volume);
  const note = (changes: Partial<BackupRecord>): Promise<void> => updateRecord(store, volume, location, changes);
  const createdAt = new Date().toISOString();
  const { repository, lacks, ...sent } = await send(store, volume, job).catch(async (error: unknown) => {
    if (!hasCode(error, 'CANCELLED')) await note({ problem: `its last backup failed: ${describeError(error)}` });
    throw error;
  });
  const partial = lacks === undefined ? undefined : await markPartial(repository, volume, { ...sent, lacks }, job);
  const problem = partial && `its last backup failed: ${describeError(partial)}`;
  await note({
    problem,
    ...(!partial && { succeededAt: createdAt }),
    ...(job.scheduled && { scheduledAt: createdAt }),
  });
  volume.scheduleFailures?.delete(SCHEDULE);
  store.log[partial ? 'error' : 'info']({ volume: name, ...sent, problem }, 'backed up');
  if (partial && !job.scheduled) throw partial;

  if (job.scheduled) {
    await prune(repository, volume, partial ? TAGS.scheduledPartial : TAGS.scheduled, job).catch((error: unknown) => {
      store.log.warn({ volume: name, error: describeError(error) }, 'old backups stay for now');
      // Pruning needs the repository to itself, which among many hosts it does not always get.
      if (partial ?? hasCode(error, 'CANCELLED', 'IN_USE')) return;
      return note({ problem: `its old backups could not be pruned: ${describeError(error)}` });
    });
  }
  return { volume: name, repository: repository.location, createdAt, ...sent };
}

async function send(store: Store, volume: Volume, job: Job): Promise<Sent & { repository: Repository }> {
  const repository = await openRepository(store, repositoryOptionsOf(volume.record.options, store.backupDefaults));
  const last = backupRecordOf(store, volume);
  // Opening a repository takes half a second. When in doubt, that is better than freezing a database for nothing.
  if (last?.succeededAt === undefined || last.problem !== undefined) await ensureRepository(store, repository, job);
  const scheduled = job.scheduled === true;
  const sent = await readVolume(store, volume.name, job, (content, { pointInTime, job: reading }) => {
    if (store.volumes.get(volume.name)?.record.id !== volume.record.id) {
      throw new TsvolError('NOT_FOUND', 'it was replaced by another volume of that name', { hint: 'try again' });
    }
    return sendFiles(store, repository, { volume, content, pointInTime, scheduled }, reading);
  });
  return { ...sent, repository };
}

/** Tags the backup, which gives it a new ID, and returns the error that tells of it. */
async function markPartial(
  repository: Repository,
  { record }: Volume,
  { id, lacks }: { id: string; lacks: string },
  { signal, scheduled }: Job,
): Promise<TsvolError> {
  const added = scheduled ? [TAGS.partial, TAGS.scheduledPartial] : [TAGS.partial];
  const hint = 'see dmesg and its Health for the reason, and back it up again';
  try {
    await runRestic(repository, ['tag', `--add=${added.join()}`, `--remove=${TAGS.scheduled}`, id], { signal });
    const marked = (await readBackups(repository, signal)).findLast(({ volumeId }) => volumeId === record.id);
    return new TsvolError('FAILED', `the backup ${shortId(marked?.id ?? id)} is partial: ${lacks}`, { hint });
  } catch (cause) {
    return new TsvolError('FAILED', `the backup ${id} is partial, and could not be marked so: ${lacks}`, {
      hint,
      cause,
    });
  }
}

/** Only backups with all three of this host's name, this volume's ID and `kind` are candidates. */
async function prune(repository: Repository, volume: Volume, kind: string, { signal }: Job): Promise<void> {
  const { record } = volume;
  const keep = String(record.options.backup_keep ?? KEEP_ALL);
  if (keep === KEEP_ALL) return;
  const chosen = [
    `--host=${backupHostOf(volume)}`,
    `--tag=${TAGS.all},${TAGS.id}${record.id},${kind}`,
    '--group-by=host',
  ];
  const rules = keep.split(',').map((rule) => `--keep-${rule}`);
  await runRestic(repository, ['forget', '--quiet', '--prune', ...chosen, ...rules], { signal, background: true });
}

async function updateRecord(
  store: Store,
  { name, record }: Volume,
  repository: string | undefined,
  changes: Partial<BackupRecord>,
): Promise<void> {
  if (repository === undefined) return;
  await locked(store, name, 'noting a backup', async () => {
    const volume = store.volumes.get(name);
    if (volume?.record.id !== record.id) return;
    const earlier = volume.backup?.repository === repository ? volume.backup : undefined;
    volume.backup = { ...earlier, format: 1, repository, ...changes };
    const write = volume.backend.roaming ? writeSharedBackupRecord : writeBackupRecord;
    await write(snapshotHomeOf(store, volume), volume.backup).catch((error: unknown) => {
      store.log.warn({ volume: name, error: describeError(error) }, 'a restart will forget how the last backup went');
    });
  });
}
