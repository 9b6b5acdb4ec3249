import { stat } from 'node:fs/promises';
import { hasCode } from '../common/errors.js';
import { type MountEntry, mountHolding } from './mount-table.js';

/** How filesystems show that they stopped after an error. Since Linux 6.15, ext4 has words of its own for it. */
const STOPPED = ['ro', 'emergency_ro', 'shutdown'];

/** Whether the filesystem that holds `path` takes no more writes. `table` is this process's mount table. */
export async function hasStoppedWriting(path: string, table: MountEntry[]): Promise<boolean> {
  if (mountHolding(path, table).filesystemOptions.some((option) => STOPPED.includes(option))) return true;
  // xfs shows nothing in the table, and fails every call.
  return stat(path).then(
    () => false,
    (error: unknown) => hasCode(error, 'EIO'),
  );
}
