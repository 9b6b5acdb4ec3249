import { bindsOf, NOWHERE } from '../../linux/mount-table.js';
import { bindMount, mount, MS } from '../../linux/mount.js';
import { unmountTree } from '../../linux/unmount-tree.js';
import type { Backend } from '../backend.js';
import { ownershipChanges } from '../ownership.js';
import type { Place } from '../place.js';

type Shared = 'content' | 'changes' | 'checkHost' | 'mount' | 'unmount' | 'footprint';

/** What the backends have in common whose volume is a directory as it stands. */
export function plainDirectory<O>(directory: (place: Place<O>) => Promise<string>): Pick<Backend<O>, Shared> {
  return {
    content: { setsOwner: true, directory },
    changes: ownershipChanges,
    checkHost: () => Promise.resolve(),
    mount: async (place) => mount(bindMount(await directory(place), MS.REC), place.target),
    unmount: (place) => unmountTree(place.target),
    // A directory that is gone has no users, and its volume can be removed.
    footprint: (place) => directory(place).then(bindsOf, () => NOWHERE),
  };
}
