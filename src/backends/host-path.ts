import { makeHostDirectory } from '../linux/host.js';
import type { Backend } from './backend.js';
import { hostPath as hostPathKind } from './option-kinds.js';
import { type Ownership, ownership } from './ownership.js';
import type { Place } from './place.js';
import { refuseOverlap, requireHostDirectory } from './shared/host-directory.js';
import { plainDirectory } from './shared/plain-directory.js';

type HostPathOptions = Ownership & { mountpoint: string };

/** A directory of the user's choice, which Create makes if need be and nothing ever deletes. */
export const hostPath: Backend<HostPathOptions> = {
  name: 'mountpoint',
  options: {
    table: { mountpoint: hostPathKind, ...ownership },
    chosenBy: ['mountpoint'],
    required: ['mountpoint'],
    // Nothing but `mountpoint` selects this backend.
    settle: (given) => given as HostPathOptions,
  },
  storage: { verify: directoryOf },
  async create(place) {
    await refuseOverlap('mountpoint', place.options.mountpoint, place.root);
    await makeHostDirectory(place.options.mountpoint, 0o755);
    await directoryOf(place);
  },
  ...plainDirectory(directoryOf),
};

function directoryOf(place: Place<HostPathOptions>): Promise<string> {
  return requireHostDirectory('mountpoint', place.options.mountpoint, place.root);
}
