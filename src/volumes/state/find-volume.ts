/** Loads volumes from the disk into the store, and finds them there. */
import { existsSync, lstatSync } from 'node:fs';
import { join } from 'node:path';
import { describeError, TsvolError } from '../../common/errors.js';
import { readBackupRecord } from '../disk/backup-record.js';
import { readHolders } from '../disk/holder-record.js';
import { homeOf, shownHomeOf } from '../disk/layout.js';
import { readSnapshots } from '../disk/snapshot-record.js';
import { readRecord } from '../disk/volume-record.js';
import type { Store, Volume } from './store.js';

/** Makes the store agree with the disk about one name that is not in use. */
export function loadVolume(store: Store, name: string): void {
  const { layout } = store;
  const home = homeOf(layout, name);
  store.volumes.delete(name);
  store.unusable.delete(name);
  try {
    const entry = lstatSync(home, { throwIfNoEntry: false });
    if (!entry) return;
    if (!entry.isDirectory()) {
      const hint = 'move it away; to keep data on another disk, use mountpoint= or move the whole root';
      throw new TsvolError('DAMAGED', `${shownHomeOf(layout, name)} is not a directory`, { hint });
    }
    const { record, backend } = readRecord(home);
    const holders = existsSync(join(layout.holders, record.id)) ? readHolders(layout, record.id) : undefined;
    const [snapshots, backup] = [readSnapshots(home), readBackupRecord(home)];
    store.volumes.set(name, {
      name,
      record,
      backend,
      holders,
      mountpoint: holders?.mountpoint,
      leases: [],
      snapshots,
      backup,
    });
  } catch (error) {
    store.unusable.set(name, error instanceof TsvolError ? error : new TsvolError('DAMAGED', describeError(error)));
  }
}

/** The volume, if there is one. Throws if the name is taken by one that cannot be used. */
export function findVolume(store: Store, name: string): Volume | undefined {
  if (store.missingRoot) throw store.missingRoot;
  // Someone may have repaired it.
  if (store.unusable.has(name) && existsSync(store.layout.volumes)) loadVolume(store, name);
  const problem = store.unusable.get(name);
  if (problem) throw problem;
  return store.volumes.get(name);
}

export function requireVolume(store: Store, name: string): Volume {
  const volume = findVolume(store, name);
  if (!volume) throw noSuchVolume();
  return volume;
}

export function noSuchVolume(): TsvolError {
  return new TsvolError('NOT_FOUND', 'no such volume', { hint: '"tsvol ls" lists those that exist' });
}
