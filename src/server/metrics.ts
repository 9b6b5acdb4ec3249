import type { RequestHandler } from 'express';
import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import { areBackupsSound, backupRecordOf } from '../volumes/backups/standing.js';
import { holdersOf } from '../volumes/disk/holder-record.js';
import type { Store, Volume } from '../volumes/state/store.js';
import { describeVolume, listVolumes, sizeOf } from '../volumes/upkeep/status.js';

export interface Metrics {
  observe(call: string, seconds: number, errorCode?: string): void;
  serve: RequestHandler;
}

/** All figures come from memory, so a scrape never waits for a volume. */
export function createMetrics(currentStore: () => Store): Metrics {
  const registry = new Registry();
  const registers = [registry];
  const durations = new Histogram({
    name: 'tsvol_call_duration_seconds',
    help: 'How long calls took.',
    labelNames: ['call'],
    buckets: [0.001, 0.005, 0.025, 0.1, 0.5, 1, 5, 25],
    registers,
  });
  const errors = new Counter({
    name: 'tsvol_call_errors_total',
    help: 'Calls that failed. Docker asks Get about the volumes of other drivers too, which counts as NOT_FOUND.',
    labelNames: ['call', 'code'],
    registers,
  });

  function ofRoot(name: string, help: string, read: (store: Store) => number | undefined): void {
    new Gauge({
      name,
      help,
      registers,
      collect() {
        const value = read(currentStore());
        if (value === undefined) this.remove();
        else this.set(value);
      },
    });
  }

  function ofVolumes(name: string, help: string, read: (volume: Volume) => number | undefined): void {
    new (name.endsWith('_total') ? Counter : Gauge)({
      name,
      help,
      labelNames: ['volume', 'backend'],
      registers,
      collect(this: Counter | Gauge) {
        this.reset();
        for (const volume of currentStore().volumes.values()) {
          const value = read(volume);
          if (value !== undefined) this.inc({ volume: volume.name, backend: volume.backend.name }, value);
        }
      },
    });
  }

  ofRoot('tsvol_volumes', 'Volumes, damaged ones included.', (store) => store.volumes.size + store.unusable.size);
  ofRoot('tsvol_volumes_unhealthy', 'Volumes whose Health is not ok.', countUnhealthy);
  ofRoot('tsvol_disk_used_bytes', "Used on the root's filesystem.", (store) => store.disk?.used);
  ofRoot('tsvol_disk_free_bytes', "Free on the root's filesystem.", (store) => store.disk?.free);
  ofRoot('tsvol_disk_free_inodes', "Free inodes on the root's filesystem.", (store) => store.disk?.inodes?.free);
  ofRoot('tsvol_trash_bytes', 'Held by the trash.', ({ trash }) =>
    trash.reduce((sum, { bytes = 0 }) => sum + bytes, 0),
  );
  ofVolumes('tsvol_volume_size_bytes', 'The limit of a loop volume.', sizeOf);
  ofVolumes('tsvol_volume_used_bytes', 'Used, as last measured.', ({ usage }) => usage?.used);
  ofVolumes('tsvol_volume_used_inodes', 'Used inodes of an ext4 or xfs volume.', ({ usage }) => usage?.inodes?.used);
  ofVolumes('tsvol_volume_free_inodes', 'Free inodes of an ext4 or xfs volume.', ({ usage }) => usage?.inodes?.free);
  ofVolumes(
    'tsvol_volume_read_only',
    '1 if the filesystem of a mounted loop volume takes no writes.',
    ({ filesystem }) => filesystem && Number(filesystem.stopped),
  );
  ofVolumes('tsvol_volume_holders', 'Mounts that engines hold.', (volume) => holdersOf(volume).length || undefined);
  ofVolumes('tsvol_last_snapshot_age_seconds', 'Time since the newest snapshot was taken.', ({ snapshots }) =>
    secondsSince(snapshots.at(-1)?.record?.createdAt),
  );
  ofVolumes('tsvol_last_backup_age_seconds', 'Time since the newest whole backup began.', (volume) =>
    secondsSince(backupRecordOf(currentStore(), volume)?.succeededAt),
  );
  ofVolumes('tsvol_backup_ok', '0 if the last backup failed, was partial, or is overdue.', (volume) => {
    const sound = areBackupsSound(currentStore(), volume);
    return sound === undefined ? undefined : Number(sound);
  });
  ofVolumes('tsvol_ssh_reconnects_total', 'Reconnections since the volume was mounted.', detail('Reconnects'));
  ofVolumes('tsvol_owed_uploads', 'Files that have yet to reach the remote.', detail('OwedUploads'));
  ofVolumes('tsvol_owed_upload_bytes', 'The size of those files.', detail('OwedBytes'));

  return {
    observe(call, seconds, code) {
      durations.observe({ call }, seconds);
      if (code !== undefined) errors.inc({ call, code });
    },
    serve: async (_request, response) => void response.type(registry.contentType).send(await registry.metrics()),
  };
}

function detail(field: string): (volume: Volume) => number | undefined {
  return ({ health }) => {
    const value = health?.details?.[field];
    return typeof value === 'number' ? value : undefined;
  };
}

function secondsSince(time: string | undefined): number | undefined {
  return time === undefined ? undefined : Math.max(0, Date.now() - Date.parse(time)) / 1000;
}

function countUnhealthy(store: Store): number {
  return listVolumes(store).filter(({ Name }) => describeVolume(store, Name)?.Status.Health !== 'ok').length;
}
