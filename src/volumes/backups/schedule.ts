/** `backup_every`. */
import type { Schedule } from '../state/schedule.js';
import type { Store } from '../state/store.js';
import { createBackup } from './create.js';
import { backupIntervalOf, backupRecordOf, SCHEDULE } from './standing.js';

export function backupScheduleOf(store: Store): Schedule {
  return {
    name: SCHEDULE,
    parallel: 1,
    intervalOf: backupIntervalOf,

    lastRunAt(volume) {
      const time = Date.parse(backupRecordOf(store, volume)?.scheduledAt ?? '');
      // A time in the future is from a clock that has since been put right.
      return time <= Date.now() ? time : undefined;
    },

    async run(_, volume, job) {
      await createBackup(store, volume.name, job);
    },
  };
}
