/** CIFS's `credentials=FILE`. The kernel reads no such file, so this does what mount.cifs does. */
import { quote, TsvolError } from '../../common/errors.js';
import { hostPath } from '../option-kinds.js';
import { readTextFile } from '../shared/text-file.js';
import { parseMountOptions } from './mount-options.js';

const FILE_WORD = /^cred(?:entials)?=(.*)$/s;
const PASSWORD_WORD = /^pass(word)?=/i;
const PASSWORD2_WORD = /^pass(word)?2=/i;

/** A line's key counts by how it begins, in any case. */
const KEYS: [beginning: RegExp, key: string][] = [
  [/^user/i, 'username'],
  [/^pass(word)?2/i, 'password2'],
  [/^pass/i, 'password'],
  [/^dom/i, 'domain'],
];

/** The host path in a word of `o` that names a credentials file. */
export function credentialsFileIn(word: string): string | undefined {
  const path = FILE_WORD.exec(word)?.[1];
  return path === undefined ? undefined : hostPath.decode(path);
}

export function usesCredentialsFile({ o }: { o?: string }): boolean {
  return parseMountOptions(o).words.some((word) => FILE_WORD.test(word));
}

/**
 * Puts the login from each credentials file in the place of its word. A later user or domain overrides an earlier one,
 * but a file's password overrides one in `o` wherever that stands.
 */
export async function withCredentials(words: string[]): Promise<string[]> {
  const logins = await Promise.all(words.map(async (word) => readLogin(credentialsFileIn(word))));
  const fromFiles = logins.flatMap((login) => login ?? []);
  const overridden = [PASSWORD_WORD, PASSWORD2_WORD].filter((kind) => fromFiles.some((word) => kind.test(word)));
  return words.flatMap((word, index) => logins[index] ?? (overridden.some((kind) => kind.test(word)) ? [] : word));
}

/** Errors never quote the file's text. */
async function readLogin(path: string | undefined): Promise<string[] | undefined> {
  if (path === undefined) return undefined;
  const refusal = (fault: string, hint: string): TsvolError =>
    new TsvolError('INVALID', `credentials ${quote(path)} ${fault}`, { hint });
  const text = await readTextFile('credentials', path);
  if (/[\0\uFFFD]/.test(text)) throw refusal('is not UTF-8 text', 'save it as UTF-8');

  const login = new Map<string, string>();
  // All that follows the first "=" is the value, spaces and quotes included.
  for (const [, name = '', value = ''] of text.matchAll(/(?<=^|\n)[ \t]*([^=\n]*)=([^\n]*)/g)) {
    const key = KEYS.find(([beginning]) => beginning.test(name))?.[1];
    if (key !== undefined) login.set(key, value);
  }
  if (login.size === 0) throw refusal('holds no login', 'write username=NAME and password=SECRET, one on each line');
  if (login.get('domain') === '') login.delete('domain');
  return [...login].map(([key, value]) => {
    if (key.startsWith('password')) return `${key}=${value.replaceAll(',', ',,')}`;
    if (value.includes(',')) throw refusal(`has a comma in its ${key}`, 'put each setting on a line of its own');
    return `${key}=${value}`;
  });
}
