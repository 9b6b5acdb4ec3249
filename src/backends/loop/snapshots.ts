import type { Place } from '../place.js';
import type { Snapshots } from '../snapshots.js';
import { btrfsSnapshots } from './btrfs-snapshots.js';
import { imageSnapshots } from './image-snapshots.js';
import type { LoopOptions } from './options.js';

export const loopSnapshots: Snapshots<LoopOptions> = {
  atomic: true,
  take: (place, snapshot, capture) => wayOf(place).take(place, snapshot, capture),
  open: (place, snapshot, work) => wayOf(place).open(place, snapshot, work),
  restore: (place, snapshot, work) => wayOf(place).restore(place, snapshot, work),
  prune: async (place, keptIds, work) => wayOf(place).prune?.(place, keptIds, work),
  costs: async (place, snapshots, signal) => wayOf(place).costs?.(place, snapshots, signal) ?? [],
};

function wayOf(place: Place<LoopOptions>): Snapshots<LoopOptions> {
  return place.options.fs === 'btrfs' ? btrfsSnapshots : imageSnapshots;
}
