import { normalize } from 'node:path';
import { quote, TsvolError } from '../common/errors.js';
import { parseBoolean, parseDuration, parseSize } from '../common/units.js';

export type OptionValue = string | number | boolean;
export type Options = Record<string, OptionValue | undefined>;

export type TypedOption = [key: string, value: OptionValue | null];

/** How one option is read from a user's text, and checked in a record. `decode(String(value))` gives `value` back. */
export interface OptionKind<T = OptionValue> {
  schema: object;
  decode(text: string): T;
  /** What may be shown of a value that holds a secret. Its `decode` never quotes it. */
  mask?(value: T): string;
  /** For a key that chooses a backend: rewrites all the options as they were typed, before any is read. */
  rewriteAll?: (typed: TypedOption[]) => TypedOption[];
}

/** Keyed by the documented spelling. Users' keys match whatever their case, with `-` for `_`. */
export type OptionTable<O> = { [Key in keyof O]-?: OptionKind<NonNullable<O[Key]>> };

export const MASK = '********';

export const text: OptionKind<string> = { schema: { type: 'string' }, decode: (given) => given.trim() };

export const secret: OptionKind<string> = { schema: { type: 'string' }, decode: (given) => given, mask: () => MASK };

export const boolean: OptionKind<boolean> = { schema: { type: 'boolean' }, decode: parseBoolean };

/** In bytes. */
export const size: OptionKind<number> = { schema: { type: 'integer', minimum: 0 }, decode: parseSize };

/** In seconds. */
export const duration: OptionKind<number> = { schema: { type: 'number', minimum: 0 }, decode: parseDuration };

export const hostPath: OptionKind<string> = {
  schema: { type: 'string', pattern: '^/' },
  decode(given) {
    if (!given.startsWith('/')) {
      throw new TsvolError('INVALID', `${quote(given)} is not an absolute path`, {
        hint: 'give the whole path on the host, starting with /',
      });
    }
    // Where ".." leads depends on symlinks, so the kernel resolves it.
    return given.split('/').includes('..') ? given : normalize(given).replace(/(?<=.)\/$/, '');
  },
};

export function integer(minimum: number, maximum: number): OptionKind<number> {
  return {
    schema: { type: 'integer', minimum, maximum },
    decode(given) {
      const value = /^\d+$/.test(given.trim()) ? Number(given) : NaN;
      if (value >= minimum && value <= maximum) return value;
      throw new TsvolError('INVALID', `${quote(given)} is not allowed`, {
        hint: `give a whole number from ${minimum} to ${maximum}`,
      });
    },
  };
}

export function oneOf<const T extends string>(...values: T[]): OptionKind<T> {
  return {
    schema: { enum: values },
    decode(given) {
      const value = values.find((candidate) => candidate.toLowerCase() === given.trim().toLowerCase());
      if (value !== undefined) return value;
      throw new TsvolError('INVALID', `${quote(given)} is not known`, { hint: `give one of ${values.join(', ')}` });
    },
  };
}

/** A numeric user or group. Names are refused: they would be the host's, not the container's. */
export const ownerId = integer(0, 2 ** 32 - 2);
