import { constants, type FileHandle, open } from 'node:fs/promises';
import { hasCode } from '../common/errors.js';
import { syscall } from './addon.js';

/**
 * Takes the exclusive lock on an open file, or says that it is taken.
 * The lock lasts until the last copy of the descriptor is gone, in whichever process or loop device.
 */
export async function tryLock(file: FileHandle, path: string): Promise<boolean> {
  try {
    await syscall('flock', file.fd, path, false);
    return true;
  } catch (error) {
    if (hasCode(error, 'EAGAIN')) return false;
    throw error;
  }
}

/** Locks a file, making it if need be. Returns nothing if it is taken, unless told to wait. Close it to unlock. */
export async function lockFile(path: string, { wait = false } = {}): Promise<FileHandle | undefined> {
  const file = await open(path, constants.O_RDONLY | constants.O_CREAT, 0o600);
  try {
    await syscall('flock', file.fd, path, wait);
    return file;
  } catch (error) {
    await file.close();
    if (hasCode(error, 'EAGAIN')) return undefined;
    throw error;
  }
}
