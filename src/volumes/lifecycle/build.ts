/** Builds a new volume in staging and commits it: for Create, clone and import alike. */
import { mkdir } from 'node:fs/promises';
import type { Backend, Place } from '../../backends/backend.js';
import type { Options } from '../../backends/option-kinds.js';
import { allEnded } from '../../common/all-ended.js';
import { newId } from '../../common/id.js';
import { fsync } from '../../linux/durable.js';
import { type VolumeRecord, writeFirstRecord } from '../disk/volume-record.js';
import { idMapFor } from '../mounts/ownership.js';
import { maskedOptions } from '../options/option-table.js';
import { moveIn } from '../state/commit.js';
import { placeOf, type Store } from '../state/store.js';
import { withRoom } from './trash.js';

export interface Plan {
  name: string;
  backend: Backend;
  options: Options;
  /** What it is a clone of. */
  origin?: VolumeRecord;
  /** Gives the staged volume its content. */
  fill?: (place: Place) => Promise<void>;
}

/** Under the name's lock, which must be free of any volume. */
export async function buildVolume(store: Store, plan: Plan, signal: AbortSignal): Promise<void> {
  const { name, backend, options } = plan;
  await backend.checkHost(options);
  const createdAt = new Date().toISOString();
  const idMap = backend.content?.setsOwner ? await idMapFor(store, plan.origin) : undefined;
  // A reader of format 1 would take uid and gid for the host's.
  const mapsOwner = idMap !== undefined && (options.uid ?? options.gid) !== undefined;
  const format = Math.max(backend.options.formatFor?.(options) ?? 1, mapsOwner ? 2 : 1);
  const record: VolumeRecord = { format, id: newId(), backend: backend.name, options, createdAt, idMap };
  const place = await withRoom(store, name, async () => {
    const staged = { ...placeOf(store, { name, record }), home: store.staging.lend(name) };
    await mkdir(staged.home, 0o700);
    await allEnded([
      backend.create(staged, signal, { filled: plan.fill !== undefined }),
      writeFirstRecord(staged.home, record),
    ]);
    await fsync(staged.home);
    return staged;
  });
  await plan.fill?.(place);
  signal.throwIfAborted();
  await moveIn(store, place.home, name);
  store.log.info({ volume: name, backend: backend.name, options: maskedOptions(backend, options) }, 'created');
}
