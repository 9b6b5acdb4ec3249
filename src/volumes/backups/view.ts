import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { TsvolError } from '../../common/errors.js';
import { readMountTable } from '../../linux/mount-table.js';
import { bindMount, mount, MS } from '../../linux/mount.js';
import type { Layout } from '../disk/layout.js';
import { withView } from '../mounts/views.js';
import { DATA } from './contents.js';

const CONFINED = MS.NOSYMFOLLOW | MS.NODEV | MS.NOSUID | MS.PRIVATE;

/**
 * Runs `work` on a directory that is laid out as a backup is: a small tmpfs, with `content` bound at `data`.
 *
 * restic goes by paths, and a container, or a forged backup, can put a symlink where a directory was. The kernel
 * follows no symlink on these two mounts (Linux 5.10), and no later mount shows in them, so no path leads out.
 *
 * The directory's path follows from `id`. restic finds the previous backup by that path, and skips unchanged files.
 */
export function withBackupView<T>(
  layout: Layout,
  { id, content, writable }: { id: string; content: string; writable: boolean },
  work: (top: string) => Promise<T>,
): Promise<T> {
  const enter = async (top: string): Promise<T> => {
    const data = join(top, DATA);
    // It stays shared, so that its unmount reaches the copies in other namespaces.
    await mount(
      { source: 'tsvol', type: 'tmpfs', flags: CONFINED & ~MS.PRIVATE, data: 'size=2m,nr_inodes=16,mode=700' },
      top,
    );
    await mkdir(data, 0o700);
    await mount(bindMount(content, CONFINED | (writable ? 0 : MS.RDONLY)), data);
    if (
      !readMountTable()
        .findLast(({ target }) => target === data)
        ?.options.includes('nosymfollow')
    ) {
      throw new TsvolError('UNSUPPORTED', 'this kernel cannot keep restic from following symlinks out of a volume', {
        hint: 'backups need Linux 5.10 or later; "tsvol export" does not',
      });
    }
    return work(top);
  };
  return withView(layout, enter, id);
}
