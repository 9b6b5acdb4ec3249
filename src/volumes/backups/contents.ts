/** What a backup is in restic's terms: a snapshot with these two entries, and with tags that say whose it is. */
import { hostname } from 'node:os';
import type { Options } from '../../backends/option-kinds.js';
import { ownership } from '../../backends/ownership.js';
import type { IdMap } from '../../linux/id-map.js';
import { ajv } from '../disk/record-file.js';
import { ID_MAP_SCHEMA } from '../disk/volume-record.js';
import { isBackupOption } from '../options/backup-options.js';
import { isName } from '../options/names.js';
import { maskedOptions } from '../options/option-table.js';
import type { Volume } from '../state/store.js';
import type { Repository } from './repository.js';
import { runRestic } from './restic.js';

export const DATA = 'data';
export const MANIFEST = 'tsvol.json';

export const TAGS = {
  all: 'tsvol',
  name: 'volume=',
  /** The volume's random ID, which a rename keeps and a restore does not. */
  id: 'id=',
  pointInTime: 'point-in-time',
  partial: 'partial',
  /** Retention counts these two kinds apart, so that partial backups never push out whole ones. */
  scheduled: 'scheduled',
  scheduledPartial: 'scheduled-partial',
};

export interface Manifest {
  format: number;
  backend: string;
  options: Options;
  /** The files' owners are the host's numbers under this map. */
  idMap?: IdMap;
}

export interface Backup {
  id: string;
  volume: string;
  volumeId: string;
  host: string;
  createdAt: string;
  kind: 'manual' | 'scheduled';
  pointInTime: boolean;
  partial: boolean;
  repository: string;
}

export const isManifest = ajv.compile<Manifest>({
  type: 'object',
  required: ['format', 'backend', 'options'],
  properties: {
    format: { const: 1 },
    backend: { type: 'string' },
    idMap: ID_MAP_SCHEMA,
    options: { type: 'object', additionalProperties: { type: ['string', 'number', 'boolean'] } },
  },
});

/** Of a volume whose data tsvol does not own, only the options that a dir volume can take over. None is a secret. */
export function manifestOf({ backend, record }: Volume): Manifest {
  const isKept = (key: string): boolean =>
    backend.snapshots !== undefined ||
    isBackupOption(key) ||
    (backend.content?.setsOwner === true && Object.hasOwn(ownership, key));
  const entries = Object.entries(maskedOptions(backend, record.options)).filter(([key]) => isKept(key));
  return { format: 1, backend: backend.name, options: Object.fromEntries(entries), idMap: record.idMap };
}

/** A roaming volume's backups are one series, whichever host makes them. */
export function backupHostOf({ backend, record }: Volume): string {
  return backend.roaming ? `pool-${shortId(record.id)}` : hostname();
}

/** Those that tsvol made, on any host, oldest first. */
export async function readBackups(repository: Repository, signal: AbortSignal): Promise<Backup[]> {
  const listing = await runRestic(repository, ['snapshots', '--json', '--no-lock', `--tag=${TAGS.all}`], { signal });
  const snapshots = JSON.parse(listing) as { id: string; time: string; hostname?: string; tags: string[] }[] | null;
  const backups = (snapshots ?? []).map(({ id, time, hostname = '', tags }): Backup => {
    const valueOf = (prefix: string): string => tags.find((tag) => tag.startsWith(prefix))?.slice(prefix.length) ?? '';
    return {
      id,
      volume: valueOf(TAGS.name),
      volumeId: valueOf(TAGS.id),
      host: hostname.replace(/\p{Cc}/gu, '?'),
      createdAt: new Date(time).toISOString(),
      kind: tags.includes(TAGS.scheduled) || tags.includes(TAGS.scheduledPartial) ? 'scheduled' : 'manual',
      pointInTime: tags.includes(TAGS.pointInTime),
      partial: tags.includes(TAGS.partial),
      repository: repository.location,
    };
  });
  return backups.filter(({ volume }) => isName(volume)).sort(byAge);
}

export function byAge(one: Backup, other: Backup): number {
  return Date.parse(one.createdAt) - Date.parse(other.createdAt);
}

/** As restic shows it. */
export function shortId(id: string): string {
  return id.slice(0, 8);
}
