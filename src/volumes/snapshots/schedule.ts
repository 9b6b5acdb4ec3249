/** `snapshot_every` and `snapshot_keep`. */
import type { Snapshot } from '../disk/snapshot-record.js';
import { millisecondsOf } from '../options/option-table.js';
import type { Schedule } from '../state/schedule.js';
import { pruningForRoom, scheduledOf } from './make-room.js';
import { removeSnapshot } from './remove.js';
import { takeSnapshot } from './take.js';

export const snapshotSchedule: Schedule = {
  name: 'snapshot',
  parallel: 2,

  intervalOf: ({ record }) => millisecondsOf(record.options.snapshot_every),

  lastRunAt(volume) {
    const createdAt = scheduledOf(volume).at(-1)?.record?.createdAt;
    return createdAt === undefined ? undefined : Date.parse(createdAt);
  },

  async run(store, volume, job) {
    const { name } = volume;
    const remove = (snapshot: Snapshot): Promise<void> => removeSnapshot(store, name, snapshot.name);
    await pruningForRoom(store, { volume, remove }, () => takeSnapshot(store, name, { kind: 'scheduled' }, job));
    const surplus = scheduledOf(volume).slice(0, -Number(volume.record.options.snapshot_keep));
    for (const snapshot of surplus) if (snapshot.readers === 0) await remove(snapshot);
  },
};
