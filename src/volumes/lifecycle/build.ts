/** Builds a new volume in staging and commits it: for Create, clone and import alike. */
import { mkdir } from 'node:fs/promises';
import type { Backend } from '../../backends/backend.js';
import type { Options } from '../../backends/option-kinds.js';
import type { Place } from '../../backends/place.js';
import { allEnded } from '../../common/all-ended.js';
import { describeError } from '../../common/errors.js';
import { newId } from '../../common/id.js';
import { fsync } from '../../linux/durable.js';
import { recordFormat, type VolumeRecord, writeFirstRecord } from '../disk/volume-record.js';
import { idMapFor } from '../mounts/ownership.js';
import { checkBackupOptions } from '../options/backup-access.js';
import { maskedOptions } from '../options/option-table.js';
import { moveIn } from '../state/commit.js';
import { placeOf, type Store } from '../state/store.js';
import { withRoom } from './trash.js';

export interface Plan {
  name: string;
  backend: Backend;
  options: Options;
  /** What it is a clone or a backup of. */
  origin?: Pick<VolumeRecord, 'idMap'>;
  /** Gives the staged volume its content. */
  fill?: (place: Place) => Promise<void>;
}

/** Under the name's lock, which must be free of any volume. */
export async function buildVolume(store: Store, plan: Plan, signal: AbortSignal): Promise<void> {
  const { name, backend } = plan;
  const options = await withScheduleDefaults(store, plan);
  await backend.checkHost(options);
  await checkBackupOptions(store, options);
  const createdAt = new Date().toISOString();
  const idMap = backend.content?.setsOwner ? await idMapFor(store, plan.origin) : undefined;
  const format = recordFormat(backend, options, idMap);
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

/** A host that cannot give a default still makes the volume. */
async function withScheduleDefaults({ log }: Store, { name, backend, options }: Plan): Promise<Options> {
  if ((options.snapshot_every ?? options.backup_every) === undefined || !backend.options.scheduleDefaults)
    return options;
  const full = { ...backend.options.scheduleDefaults(options), ...options };
  try {
    await backend.checkHost(full);
    return full;
  } catch (error) {
    log.warn({ volume: name, error: describeError(error) }, 'its schedule must do without instant snapshots');
    return options;
  }
}
