/** Builds a new volume in staging and commits it: for Create, clone and import alike. */
import { mkdir } from 'node:fs/promises';
import type { Backend, Roaming } from '../../backends/backend.js';
import type { Options } from '../../backends/option-kinds.js';
import type { Place } from '../../backends/place.js';
import { allEnded } from '../../common/all-ended.js';
import { describeError, TsvolError } from '../../common/errors.js';
import { newId } from '../../common/id.js';
import { fsync } from '../../linux/durable.js';
import { readSharedRecords, writeSharedRecord } from '../disk/shared-home.js';
import { recordFormat, replaceRecord, type VolumeRecord, writeFirstRecord } from '../disk/volume-record.js';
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
  /** It is a roaming volume that another host has made, and must not be made empty if it has gone since. */
  onlyJoin?: boolean;
  /** Gives the staged volume its content. */
  fill?: (place: Place) => Promise<void>;
}

/** Under the name's lock, which must be free of any volume. */
export async function buildVolume(store: Store, plan: Plan, signal: AbortSignal): Promise<void> {
  const { name } = plan;
  const backend = plan.backend.refine?.(plan.options) ?? plan.backend;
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
  await (backend.roaming
    ? buildOrJoin(store, backend.roaming, { ...plan, place, record }, signal)
    : plan.fill?.(place));
  signal.throwIfAborted();
  await moveIn(store, place.home, name);
  store.log.info({ volume: name, backend: backend.name, options: maskedOptions(backend, options) }, 'created');
}

/** If another host has made the volume, this one takes that host's record, whatever options it was given itself. */
async function buildOrJoin(
  store: Store,
  roaming: Roaming<Options>,
  { name, fill, onlyJoin, place, record }: Plan & { place: Place; record: VolumeRecord },
  signal: AbortSignal,
): Promise<void> {
  const isNew =
    !onlyJoin &&
    (await roaming.build(place, signal, async (home) => {
      await fill?.(place);
      await writeSharedRecord(home, record);
    }));
  if (isNew) return;
  if (fill) {
    throw new TsvolError('EXISTS', 'the place that its hosts share has a volume of that name', {
      hint: 'choose another name',
    });
  }
  const shared = (await readSharedRecords(await roaming.locate(place), record, roaming.ownKeys)).record;
  await replaceRecord(place.home, shared);
  const ignored = Object.keys(record.options).filter((key) => record.options[key] !== shared.options[key]);
  store.log[ignored.length > 0 ? 'warn' : 'info'](
    { volume: name, ignored },
    'it was there already, and keeps its options',
  );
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
