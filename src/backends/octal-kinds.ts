/**
 * Options that are octal. YAML reads a bare 0640 as a number, which Compose sends as "416": valid octal, and wrong.
 * So digits with no leading zero are refused if they may have come that way and are not clearly meant as they stand.
 */
import { quote, TsvolError } from '../common/errors.js';
import type { OptionKind } from './option-kinds.js';

/** The owner may write, or the group and the others have the owner's rights or none: 640, 2775, 550, 400. */
const CLEAR_MODE = /^(.?[67]..|(.)(\2\2|\2[0]|00))$/;
/** Each class keeps all, loses writing or loses all, and none keeps more than the one before: 22, 27, 277. */
const CLEAR_MASK = /^2*7*$/;

/** Permission bits, kept as four octal digits. */
export const octalMode: OptionKind<string> = {
  schema: { type: 'string', pattern: '^[0-7]{4}$' },
  decode: (given) => readOctal(given, { what: 'mode', example: '0750', clear: CLEAR_MODE }).padStart(4, '0'),
};

/** Kept as it was typed. */
export const octalMask: OptionKind<string> = {
  schema: { type: 'string', pattern: '^[0-7]{1,4}$' },
  decode(given) {
    const digits = readOctal(given, { what: 'mask', example: '022', clear: CLEAR_MASK });
    return /^[0-7]{1,4}$/.test(given.trim()) ? given.trim() : digits.padStart(4, '0');
  },
};

function readOctal(given: string, { what, example, clear }: { what: string; example: string; clear: RegExp }): string {
  const text = given.trim();
  const digits = /^(?:0o|0)?([0-7]{1,4})$/i.exec(text)?.[1];
  const bare = bareYamlFor(text);
  if (digits !== undefined && (bare === undefined || clear.test(digits))) return digits;
  if (bare === undefined) {
    throw new TsvolError('INVALID', `${quote(given)} is not an octal ${what}`, { hint: `write it like ${example}` });
  }
  const fault = digits === undefined ? `is not an octal ${what}, but` : 'may be';
  const or = digits === undefined ? '' : `; or write 0${digits} if that is meant`;
  throw new TsvolError('INVALID', `${quote(given)} ${fault} what YAML makes of a bare ${bare}`, {
    hint: `quote it in YAML, as "${bare}"${or}`,
  });
}

/** Nobody sets a setuid, setgid or sticky bit on what its owner may not read and write. */
function bareYamlFor(text: string): string | undefined {
  const bits = /^[1-9]\d*$/.test(text) ? Number(text) : 0;
  const isLikely = bits > 7 && (bits <= 0o777 || (bits <= 0o7777 && (bits & 0o600) === 0o600));
  return isLikely ? `0${bits.toString(8)}` : undefined;
}
