import { readFileSync } from 'node:fs';
import { Ajv, type ValidateFunction } from 'ajv';
import { describeError, hasCode, TsvolError } from '../../common/errors.js';
import { ID_PATTERN } from '../../common/id.js';
import { asHostPath } from '../../linux/host.js';

/**
 * The newest format that this version reads. It reads every earlier one too. A record is written in the oldest format
 * whose readers understand it, so that going back to an earlier release loses only the volumes that it would misread.
 */
export const FORMAT = 2;

export const FORMAT_SCHEMA = { type: 'integer', minimum: 1, maximum: FORMAT };

export const ajv = new Ajv({ allowUnionTypes: true, validateSchema: false, meta: false });

/**
 * Reads a JSON record, or throws DAMAGED with `cure`. No error quotes the content, which may hold a secret.
 * `text` is the file's content, if that has been read already.
 */
export function readRecordFile<T>(path: string, validate: ValidateFunction<T>, cure: string, text?: string): T {
  const damaged = (problem: string, hint = cure): TsvolError =>
    new TsvolError('DAMAGED', `${asHostPath(path)} ${problem}`, { hint });
  let stored: unknown;
  try {
    stored = JSON.parse((text ?? readFileSync(path, 'utf8')).replace(/^\uFEFF/, ''));
  } catch (error) {
    if (error instanceof SyntaxError) throw damaged('is empty or not JSON');
    throw damaged(hasCode(error, 'ENOENT', 'ENOTDIR') ? 'is missing' : `cannot be read (${describeError(error)})`);
  }
  const format = (stored as { format?: unknown } | null)?.format;
  if (typeof format === 'number' && format > FORMAT) {
    throw damaged(`has format ${format}, from a newer tsvol`, 'upgrade tsvol');
  }
  if (!validate(stored)) throw damaged(`is not valid: ${ajv.errorsText(validate.errors, { dataVar: 'record' })}`);
  return stored;
}

export function toRecordText(record: object): string {
  return `${JSON.stringify(record, undefined, 2)}\n`;
}

export const ID_SCHEMA = { type: 'string', pattern: ID_PATTERN.source };

/** Docker fails a whole List for one time that it cannot parse. */
export const TIME_SCHEMA = { type: 'string', format: 'instant' };

ajv.addFormat('instant', (text) => {
  const valid = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z$/.test(text) && !Number.isNaN(Date.parse(text));
  return valid && new Date(text).toISOString().slice(0, 19) === text.slice(0, 19);
});
