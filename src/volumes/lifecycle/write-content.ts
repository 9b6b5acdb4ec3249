import type { Backend } from '../../backends/backend.js';
import type { Place } from '../../backends/place.js';
import { ignoring, TsvolError } from '../../common/errors.js';
import { syscall } from '../../linux/addon.js';
import { isMountedElseRemove } from '../../linux/mount-point.js';
import { spaceOf } from '../../linux/space.js';
import { aboveFloor } from '../disk/free-space-floor.js';
import { mountpointOf } from '../mounts/ensure-mounted.js';
import { saveFirstUsage } from '../mounts/filesystem-usage.js';
import { withView } from '../mounts/views.js';
import type { Job } from '../state/jobs.js';
import { CALL_MS } from '../state/locking.js';
import type { Store } from '../state/store.js';

/** Lets `writeInto` put files into a volume that is still in staging, and flushes them. */
export async function writeContent(
  store: Store,
  { backend: chosen, place, job }: { backend: Backend; place: Place; job: Job },
  writeInto: (directory: string, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const backend = chosen.refine?.(place.options) ?? chosen;
  await aboveFloor(store.layout, job.signal, async (signal) => {
    const write = (directory: string): Promise<void> => writeInto(directory, signal);
    if (backend.snapshots?.fill) return backend.snapshots.fill(place, write, { ...job, signal });
    await withView(store.layout, async (target) => {
      const mounted = { ...place, target };
      await backend.mount(mounted, signal);
      await write(mountpointOf({ backend }, mounted)).catch((error: unknown) => explainFull(error, target));
      // Unlike an unmount, this reports a write that failed.
      await syscall('syncFilesystem', target);
      if (backend.sizing) await saveFirstUsage(mounted);
      await backend.unmount(mounted, AbortSignal.timeout(CALL_MS));
      await isMountedElseRemove(target);
    });
  });
  await syscall('syncFilesystem', place.home);
}

async function explainFull(cause: unknown, target: string): Promise<never> {
  ignoring('ENOSPC')(cause);
  const lacking = (await spaceOf(target)).inodes?.free === 0 ? 'inode' : 'space';
  throw new TsvolError('NO_SPACE', `no ${lacking} is left in the new volume for its content`, {
    hint: 'give a larger size',
    cause,
  });
}
