import { quote, TsvolError } from '../../common/errors.js';

const MAX_NAME_BYTES = 255;

export function isName(name: string): boolean {
  return name.length <= MAX_NAME_BYTES && /^[a-zA-Z0-9][a-zA-Z0-9_.-]*$/.test(name);
}

/** Docker checks nothing for a plugin, and a name becomes a directory. */
export function checkName(name: string, what = 'volume'): void {
  if (isName(name)) return;
  throw new TsvolError('INVALID', `${quote(name)} is not a ${what} name`, {
    hint: `use up to ${MAX_NAME_BYTES} letters, digits, "_", "." and "-", starting with a letter or digit`,
  });
}

/** Engines name a volume this way when the user did not. */
export function isAnonymous(name: string): boolean {
  return /^[0-9a-f]{64}$/.test(name);
}

/** Reads `VOLUME` or `VOLUME@SNAPSHOT`. */
export function parseSource(text: string): { name: string; snapshot?: string } {
  const at = text.indexOf('@');
  const source = at < 0 ? { name: text } : { name: text.slice(0, at), snapshot: text.slice(at + 1) };
  checkName(source.name);
  if (source.snapshot !== undefined) checkName(source.snapshot, 'snapshot');
  return source;
}
