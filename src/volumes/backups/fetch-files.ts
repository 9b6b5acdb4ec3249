/** One run of `restic restore`. */
import { hasCode } from '../../common/errors.js';
import { newId } from '../../common/id.js';
import type { Job } from '../state/jobs.js';
import type { Store } from '../state/store.js';
import type { Repository } from './repository.js';
import type { Run } from './restic-process.js';
import { runRestic } from './restic.js';
import { withBackupView } from './view.js';

/** Fills the empty directory `content`, and gives it the owner, mode and attributes of the backup's top directory. */
export async function fetchFiles(
  store: Store,
  repository: Repository,
  { id, content }: { id: string; content: string },
  { signal, progress }: Pick<Job, 'signal' | 'progress'>,
): Promise<void> {
  // restic makes holes from 0.15.
  const sparse = (await runRestic(repository, ['restore', '--help'], { signal })).includes('--sparse');
  await withBackupView(store.layout, { id: newId(), content, writable: true }, async (top) => {
    const run: Run = {
      signal,
      onMessage({ message_type: type, bytes_restored: bytes = 0, files_restored: files = 0 }) {
        if (type === 'status') Object.assign(progress, { bytes, files });
      },
      explain(lines) {
        if (lines.some((line) => line.includes(top) && line.includes('no space left'))) return coded('ENOSPC');
        return lines.some((line) => CANNOT_LOCK.test(line)) ? coded('CANNOT_LOCK') : undefined;
      },
    };
    const args = ['restore', '--json', `--target=${top}`, ...(sparse ? ['--sparse'] : []), id];
    await runRestic(repository, args, run).catch((error: unknown) => {
      if (!hasCode(error, 'CANNOT_LOCK')) throw error;
      // The lock only keeps a prune away. A store that is full or read-only must still give its backups back.
      return runRestic(repository, [...args, '--no-lock'], run);
    });
  });
}

const CANNOT_LOCK = /^Save\(<lock\/|unable to create lock(?!.*already locked)/;

function coded(code: string): Error {
  return Object.assign(new Error(`restic restore failed with ${code}`), { code });
}
