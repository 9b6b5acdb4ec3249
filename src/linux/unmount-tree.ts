import { syscall } from './addon.js';
import { HOST_ROOT } from './host.js';
import { mountsWithin } from './mount-table.js';
import { detach, MS, unmount } from './mount.js';

/** Unmounts what may be a recursive bind. */
export async function unmountTree(target: string): Promise<void> {
  if (mountsWithin(target).length <= 1) return unmount(target);
  // Mounts below a bind are copies of the host's. Made private first, they go without taking their originals along.
  // In the managed plugin they cannot do that, and must stay shared to take Docker's copies along.
  if (HOST_ROOT === '/') await syscall('mount', '', target, '', MS.PRIVATE | MS.REC, '');
  await detach(target);
}
