import type { Place } from '../place.js';
import type { Snapshots } from '../snapshots.js';
import { btrfsSnapshotsBy } from './btrfs-snapshots.js';
import { imageSnapshots } from './image-snapshots.js';
import { mountImage } from './image.js';
import type { LoopOptions } from './options.js';

export const loopSnapshots = snapshotsByFilesystem(btrfsSnapshotsBy(mountImage), imageSnapshots);

export function snapshotsByFilesystem<O extends LoopOptions>(btrfs: Snapshots<O>, others: Snapshots<O>): Snapshots<O> {
  const wayOf = (place: Place<O>): Snapshots<O> => (place.options.fs === 'btrfs' ? btrfs : others);
  return {
    atomic: true,
    take: (place, snapshot, capture) => wayOf(place).take(place, snapshot, capture),
    open: (place, snapshot, work) => wayOf(place).open(place, snapshot, work),
    restore: (place, snapshot, work) => wayOf(place).restore(place, snapshot, work),
    prune: async (place, keptIds, work) => wayOf(place).prune?.(place, keptIds, work),
    costs: async (place, snapshots, signal) => wayOf(place).costs?.(place, snapshots, signal) ?? [],
  };
}
