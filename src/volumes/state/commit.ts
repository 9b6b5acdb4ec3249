/** The renames by which a volume comes and goes. Each is the one commit point of its operation. */
import { existsSync } from 'node:fs';
import { rename } from 'node:fs/promises';
import { hasCode, TsvolError } from '../../common/errors.js';
import { fsync, fsyncParents } from '../../linux/durable.js';
import { homeOf } from '../disk/layout.js';
import { withReserve } from '../disk/reserve.js';
import { loadVolume } from './find-volume.js';
import { forgetName, rememberName } from './known-names.js';
import type { Store } from './store.js';

/** Under the name's lock: makes a flushed directory the volume `name`. */
export async function moveIn(store: Store, from: string, name: string): Promise<void> {
  const remembered = rememberName(store, name);
  try {
    await countingMove(store, () => rename(from, homeOf(store.layout, name)));
    await fsync(store.layout.volumes);
  } catch (error) {
    throw hasCode(error, 'ENOTEMPTY', 'EEXIST', 'ENOTDIR') ? nameTaken() : error;
  } finally {
    await remembered;
    await reload(store, name);
  }
}

/** Under the name's lock: moves an unused volume's directory to `to`. It works on a full disk. */
export async function moveOut(store: Store, name: string, to: string, onMoved?: () => void): Promise<void> {
  const home = homeOf(store.layout, name);
  try {
    await countingMove(store, () => withReserve(store.layout, () => rename(home, to)));
    await fsyncParents(home, to).finally(onMoved);
  } catch (error) {
    if (!hasCode(error, 'ENOENT')) throw error;
    // Someone deleted the directory by hand, unless it is the root that has gone.
    await fsync(store.layout.volumes);
  } finally {
    await reload(store, name);
  }
}

/** Lets the search for unused layers tell that a reference may have moved under it. */
export async function countingMove<T>({ moves }: Store, move: () => Promise<T>): Promise<T> {
  moves.started++;
  try {
    return await move();
  } finally {
    moves.ended++;
  }
}

export function nameTaken(): TsvolError {
  return new TsvolError('EXISTS', 'a volume of that name exists', { hint: 'choose another name, or remove it first' });
}

/** Makes the store and the known names agree with the disk. */
export async function reload(store: Store, name: string): Promise<void> {
  if (!existsSync(store.layout.volumes)) return;
  loadVolume(store, name);
  if (!store.volumes.has(name) && !store.unusable.has(name)) await forgetName(store, name);
}
