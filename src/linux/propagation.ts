import { HOST_ROOT } from './host.js';
import { type MountEntry, mountHolding } from './mount-table.js';
import { readAllMounts, readMountsOf } from './processes.js';

/** Whether what this process mounts below `directory` shows outside the managed plugin, if it runs in that. */
export async function propagatesOut(directory: string): Promise<boolean> {
  if (HOST_ROOT === '/') return true;
  const own = mountHolding(directory);
  const group = own.propagation.find((tag) => tag.startsWith('shared:'));
  if (group === undefined) return false;
  const isPeer = (entry: MountEntry): boolean => entry.target !== own.target && entry.propagation.includes(group);
  // The host's first process nearly always has the peer, which spares reading the table of every other.
  const first = (await readMountsOf('1')) ?? [];
  return first.some(isPeer) || (await readAllMounts()).some(isPeer);
}
