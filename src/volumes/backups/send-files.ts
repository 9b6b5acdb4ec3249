/** One run of `restic backup`. */
import { lstat, writeFile } from 'node:fs/promises';
import { constants } from 'node:os';
import { join, relative, resolve } from 'node:path';
import { untilAborted } from '../../common/deadline.js';
import { hasCode, quote, TsvolError } from '../../common/errors.js';
import { errnoName, syscall } from '../../linux/addon.js';
import { toRecordText } from '../disk/record-file.js';
import type { Job } from '../state/jobs.js';
import type { Store, Volume } from '../state/store.js';
import { backupHostOf, DATA, MANIFEST, manifestOf, shortId, TAGS } from './contents.js';
import { detailOf } from './failures.js';
import type { Repository } from './repository.js';
import type { Message } from './restic-process.js';
import { runRestic } from './restic.js';
import { withBackupView } from './view.js';

export interface Sent {
  id: string;
  pointInTime: boolean;
  /** How many files it has, and how many of those were new or changed, and so were read. */
  files: number;
  filesRead: number;
  bytes: number;
  /** What the repository did not have yet, before compression. */
  bytesAdded: number;
  /** What could not be read, if anything. */
  lacks?: string;
}

interface Source {
  volume: Volume;
  content: string;
  pointInTime: boolean;
  scheduled: boolean;
}

/** restic's exit code for a backup that it has stored without some of the files. */
const INCOMPLETE = 3;
const { ENOENT, ENOTDIR, ELOOP, EINVAL } = constants.errno;
const MOVED =
  /(no such file or directory|not a directory|of symbolic links|readlink .*invalid argument|refusing to archive)$/;

export async function sendFiles(store: Store, repository: Repository, source: Source, job: Job): Promise<Sent> {
  const { volume, content, pointInTime, scheduled } = source;
  const { backend, record } = volume;
  const tags = [TAGS.all, TAGS.name + volume.name, TAGS.id + record.id];
  if (pointInTime) tags.push(TAGS.pointInTime);
  if (scheduled) tags.push(TAGS.scheduled);
  // A FUSE filesystem numbers its files afresh at each mount.
  const flags = backend.supervision?.servedByHelper ? ['--ignore-inode'] : [];
  // A write through mmap stamps a file only when it dirties a clean page, and restic skips files by their stamps.
  if (!pointInTime && backend.snapshots) await untilAborted(syscall('syncFilesystem', content), job.signal);

  return withBackupView(store.layout, { id: record.id, content, writable: false }, async (top) => {
    await writeFile(join(top, MANIFEST), toRecordText(manifestOf(volume)), { mode: 0o600 });
    const startedAt = Date.now();
    const errors: Message[] = [];
    let summary: Message | undefined;
    const onMessage = (message: Message): void => {
      const { message_type: type, bytes_done: bytes = 0, files_done: files = 0 } = message;
      if (type === 'status') Object.assign(job.progress, { bytes, files });
      else if (type === 'summary') summary = message;
      // The scan only estimates the size, and the same file comes up again.
      else if (type === 'error' && message.during !== 'scan' && (pointInTime || !saysItMoved(message))) {
        errors.push(message);
      }
    };
    const args = [
      'backup',
      '--json',
      `--host=${backupHostOf(volume)}`,
      `--tag=${tags.join()}`,
      ...flags,
      DATA,
      MANIFEST,
    ];
    await runRestic(repository, args, {
      signal: job.signal,
      background: true,
      withoutXattrs: backend.supervision?.servedByHelper,
      cwd: top,
      success: [0, INCOMPLETE],
      onMessage,
    });
    if (summary?.snapshot_id === undefined) throw new TsvolError('FAILED', 'restic ended without naming a backup');

    const unread: Message[] = [];
    for (const error of errors) if (pointInTime || !(await hasGone(top, error, startedAt))) unread.push(error);
    const { files_new: added = 0, files_changed: changed = 0, files_unmodified: same = 0 } = summary;
    return {
      id: shortId(summary.snapshot_id),
      pointInTime,
      // The manifest is new each time, and is none of the volume's files.
      files: added + changed + same - 1,
      filesRead: added + changed - 1,
      bytes: summary.total_bytes_processed ?? 0,
      bytesAdded: summary.data_added ?? 0,
      lacks: describeUnread(repository, top, unread),
    };
  });
}

/** A file that a container deletes or replaces during the backup is not missing from it. */
function saysItMoved({ error = {} }: Message): boolean {
  const { Op: call, Err: number, message = '' } = error;
  if (typeof number !== 'number') return MOVED.test(message);
  return [ENOENT, ENOTDIR, ELOOP].includes(number) || (call === 'readlink' && number === EINVAL);
}

/** restic 0.14 gives no reason for some errors. A name that has been made anew since `startedAt` had gone too. */
async function hasGone(top: string, { error, item = '' }: Message, startedAt: number): Promise<boolean> {
  if (error?.message !== undefined || error?.Err !== undefined) return false;
  return lstat(resolve(top, item)).then(
    (found) => found.isSymbolicLink() || found.birthtimeMs > startedAt,
    (failure: unknown) => hasCode(failure, 'ENOENT', 'ENOTDIR', 'ELOOP'),
  );
}

function describeUnread(repository: Repository, top: string, [first, ...more]: Message[]): string | undefined {
  if (!first) return undefined;
  const { message = 'no reason given', Err: number } = first.error ?? {};
  const reason = typeof number === 'number' ? errnoName(number) : detailOf(repository, message.replace(/.*: /s, ''));
  const path = quote(relative(join(top, DATA), resolve(top, first.item ?? DATA)));
  return `${path} (${reason})${more.length > 0 ? ` and ${more.length} more` : ''} could not be read`;
}
