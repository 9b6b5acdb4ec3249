import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { ValidateFunction } from 'ajv';
import type { Backend } from '../../backends/backend.js';
import type { Options } from '../../backends/option-kinds.js';
import { backendNamed } from '../../backends/registry.js';
import { quote, TsvolError } from '../../common/errors.js';
import { fsync, replaceFile } from '../../linux/durable.js';
import { asHostPath } from '../../linux/host.js';
import type { IdMap } from '../../linux/id-map.js';
import { formatOf, optionTableOf } from '../options/option-table.js';
import { ajv, FORMAT_SCHEMA, ID_SCHEMA, readRecordFile, TIME_SCHEMA, toRecordText } from './record-file.js';

/** `volume.json`. The volume's name is its directory's, so that renaming it is one step. */
export interface VolumeRecord {
  format: number;
  id: string;
  backend: string;
  options: Options;
  createdAt: string;
  /** How the engine mapped its containers' ids when the volume was made, if it did. */
  idMap?: IdMap;
  /** For each option that has been changed: a digest of the value that the volume was made with. */
  firstOptions?: Record<string, string>;
}

const CURE = 'the data is kept: repair the file, or move its directory away to forget the volume';

const ID_RANGES = {
  type: 'array',
  items: { type: 'array', items: { type: 'integer', minimum: 0 }, minItems: 2, maxItems: 2 },
};

export const ID_MAP_SCHEMA = {
  type: 'object',
  required: ['uids', 'gids'],
  properties: { uids: ID_RANGES, gids: ID_RANGES },
};

const isRecord = ajv.compile<VolumeRecord>({
  type: 'object',
  required: ['format', 'id', 'backend', 'options', 'createdAt'],
  properties: {
    format: FORMAT_SCHEMA,
    id: ID_SCHEMA,
    backend: { type: 'string' },
    options: { type: 'object' },
    createdAt: TIME_SCHEMA,
    firstOptions: { type: 'object', additionalProperties: { type: 'string' } },
    idMap: ID_MAP_SCHEMA,
  },
});

const optionValidators = new Map<Backend, ValidateFunction>();

/** The oldest format whose readers understand such a record. */
export function recordFormat(backend: Backend, options: Options, idMap: IdMap | undefined): number {
  // A reader of format 1 would take uid and gid for the host's.
  const mapsOwner = idMap !== undefined && (options.uid ?? options.gid) !== undefined;
  return Math.max(formatOf(backend, options), mapsOwner ? 2 : 1);
}

export function readRecord(home: string, text?: string): { record: VolumeRecord; backend: Backend } {
  const record = readRecordFile(recordIn(home), isRecord, CURE, text);
  const backend = backendNamed(record.backend);
  const shown = (): string => asHostPath(recordIn(home));
  if (!backend) {
    const cause = `${shown()} names the backend ${quote(record.backend)}, which this tsvol lacks`;
    throw new TsvolError('DAMAGED', cause, { hint: `upgrade tsvol; ${CURE}` });
  }
  const validate = validatorOf(backend);
  if (!validate(record.options)) {
    const cause = `${shown()} is not valid: ${ajv.errorsText(validate.errors, { dataVar: 'options' })}`;
    throw new TsvolError('DAMAGED', cause, { hint: CURE });
  }
  return { record, backend: backend.refine?.(record.options) ?? backend };
}

/** Writes and flushes the record of a home that is still in staging. */
export function writeFirstRecord(home: string, record: VolumeRecord): Promise<void> {
  return writeFile(recordIn(home), toRecordText(record), { flag: 'wx', mode: 0o600 }).then(() => fsync(recordIn(home)));
}

export function replaceRecord(home: string, record: VolumeRecord): Promise<void> {
  return replaceFile(recordIn(home), toRecordText(record));
}

export function recordIn(home: string): string {
  return join(home, 'volume.json');
}

function validatorOf(backend: Backend): ValidateFunction {
  let validate = optionValidators.get(backend);
  if (!validate) {
    const schemas = Object.entries(optionTableOf(backend)).map(([key, kind]) => [key, kind.schema]);
    const properties = Object.fromEntries(schemas) as object;
    validate = ajv.compile({
      type: 'object',
      required: backend.options.required,
      properties,
      additionalProperties: 'otherKind' in backend.options && { type: 'string' },
    });
    optionValidators.set(backend, validate);
  }
  return validate;
}
