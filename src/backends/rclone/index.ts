/**
 * Cloud storage, served by rclone:
 *
 *   container --bind-- rclone's own mount --FUSE-- rclone --cache in the volume's home-- remote
 */
import { openFuseDevice } from '../../linux/fuse.js';
import { requireMountPrivilege } from '../../linux/mount.js';
import { findTool } from '../../linux/tools.js';
import type { Backend } from '../backend.js';
import type { Place } from '../place.js';
import { health } from './health.js';
import { checkAgainstInstalled, FUSERMOUNTS, RCLONE } from './installed.js';
import { planLaunch } from './launch.js';
import { mountRclone, unmountRclone } from './mount.js';
import { optionTable, otherKind, type RcloneOptions, settle } from './options.js';
import { requirePath } from './reach.js';
import { footprintOf } from './serving.js';
import { release, unsettled } from './uploads.js';

const NEXT_MOUNT = 'at its next mount, and at once for uploads that are owed while it is unmounted';

export const rclone: Backend<RcloneOptions> = {
  name: 'rclone',
  optional: true,
  options: {
    table: optionTable,
    otherKind,
    chosenBy: ['remote'],
    namedByType: true,
    // With a device, `type` is a filesystem. With nothing else of rclone's, it is more likely a misspelt backend.
    claimsType: (type, { keys, isBackendName }) =>
      !isBackendName &&
      !keys.has('device') &&
      [...keys].some((key) => key === 'path' || key === 'remote' || key.startsWith(`${type}_`)),
    required: ['vfs_cache_mode', 'allow_other'],
    settle,
    formatFor: () => 2,
  },
  supervision: { servedByHelper: true, health, unsettled, release },
  changes: {
    // What is owed was meant for the path that the volume has, and needs a cache and leave to write.
    keys: Object.fromEntries(
      Object.keys(optionTable)
        .filter((key) => !['type', 'remote', 'path', 'vfs_cache_mode', 'read_only'].includes(key))
        .map((key) => [key, NEXT_MOUNT]),
    ),
    otherKeys: NEXT_MOUNT,
    check: (place, signal) => tryOptions(place, { make: false }, signal),
  },
  mount: mountRclone,
  unmount: unmountRclone,
  footprint: (place) => Promise.resolve(footprintOf(place)),

  async checkHost() {
    await findTool(RCLONE);
    await Promise.any(FUSERMOUNTS.map(findTool)).catch((error: unknown) => {
      throw (error as AggregateError).errors[0];
    });
    requireMountPrivilege();
    await (await openFuseDevice()).close();
  },

  create: (place, signal) => tryOptions(place, { make: !place.options.read_only }, signal),
};

async function tryOptions(place: Place<RcloneOptions>, about: { make: boolean }, signal: AbortSignal): Promise<void> {
  const launch = await planLaunch(place);
  await checkAgainstInstalled(place.options, launch, signal);
  await requirePath(launch, about, signal);
}
