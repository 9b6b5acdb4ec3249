/** Builds a new volume in staging and commits it: for Create, clone and import alike. */
import { mkdir } from 'node:fs/promises';
import type { Backend, Place } from '../../backends/backend.js';
import type { Options } from '../../backends/option-kinds.js';
import { allEnded } from '../../common/all-ended.js';
import { TsvolError } from '../../common/errors.js';
import { newId } from '../../common/id.js';
import { syscall } from '../../linux/addon.js';
import { fsync } from '../../linux/durable.js';
import { aboveFloor } from '../disk/free-space-floor.js';
import { FORMAT } from '../disk/record-file.js';
import { type VolumeRecord, writeFirstRecord } from '../disk/volume-record.js';
import { mountpointOf } from '../mounts/ensure-mounted.js';
import { isMountedElseRemove } from '../mounts/target-directory.js';
import { withView } from '../mounts/views.js';
import { maskedOptions } from '../options/option-table.js';
import { moveIn } from '../state/commit.js';
import { CALL_MS } from '../state/locking.js';
import { placeOf, type Store } from '../state/store.js';
import { withRoom } from './trash.js';

export interface Plan {
  name: string;
  backend: Backend;
  options: Options;
  /** Gives the staged volume its content. */
  fill?: (place: Place) => Promise<void>;
}

/** Under the name's lock, which must be free of any volume. */
export async function buildVolume(store: Store, plan: Plan, signal: AbortSignal): Promise<void> {
  const { name, backend, options } = plan;
  if (backend.name === 'overlay' && (options.base === undefined) === (plan.fill === undefined)) {
    throw new TsvolError('INVALID', 'an overlay lies on exactly one thing', {
      hint: plan.fill
        ? 'drop base, since the copied content takes its place'
        : 'add base=/host/directory or from=VOLUME',
    });
  }
  await backend.checkHost(options);
  const createdAt = new Date().toISOString();
  const record: VolumeRecord = { format: FORMAT, id: newId(), backend: backend.name, options, createdAt };
  const place = await withRoom(store, name, async () => {
    const staged = { ...placeOf(store, { name, record }), home: store.staging.lend(name) };
    await mkdir(staged.home, 0o700);
    await allEnded([backend.create(staged, signal), writeFirstRecord(staged.home, record)]);
    await fsync(staged.home);
    return staged;
  });
  await plan.fill?.(place);
  signal.throwIfAborted();
  await moveIn(store, place.home, name);
  store.log.info({ volume: name, backend: backend.name, options: maskedOptions(backend, options) }, 'created');
}

/** Lets `write` put files into a staged volume, and flushes them. */
export async function writeContent(
  store: Store,
  { backend, place, signal }: { backend: Backend; place: Place; signal: AbortSignal },
  writeInto: (directory: string, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const write = (directory: string): Promise<void> =>
    aboveFloor(store.layout, signal, (guarded) => writeInto(directory, guarded));
  const tree = backend.snapshots?.contentTree?.(place);
  if (tree !== undefined) {
    await mkdir(tree, { recursive: true, mode: 0o755 });
    await write(tree);
  } else {
    await withView(store.layout, async (target) => {
      const mounted = { ...place, target };
      await backend.mount(mounted, signal);
      await write(mountpointOf({ backend }, mounted));
      // Unlike an unmount, this reports a write that failed.
      await syscall('syncFilesystem', target);
      await backend.unmount(mounted, AbortSignal.timeout(CALL_MS));
      await isMountedElseRemove(target);
    });
  }
  await syscall('syncFilesystem', place.home);
}
