import { MS } from '../../linux/mount.js';
import { MASK, type OptionKind } from '../option-kinds.js';

/** Words that set flags of mount(2), and words that clear them. The rest of `o` is the filesystem's. */
const SETS = new Map<string, number>([
  ['ro', MS.RDONLY],
  ['nosuid', MS.NOSUID],
  ['nodev', MS.NODEV],
  ['noexec', MS.NOEXEC],
  ['sync', MS.SYNCHRONOUS],
  ['dirsync', MS.DIRSYNC],
  ['mand', MS.MANDLOCK],
  ['nosymfollow', MS.NOSYMFOLLOW],
  ['noatime', MS.NOATIME],
  ['nodiratime', MS.NODIRATIME],
  ['relatime', MS.RELATIME],
  ['strictatime', MS.STRICTATIME],
  ['lazytime', MS.LAZYTIME],
  ['bind', MS.BIND],
  ['rbind', MS.BIND | MS.REC],
  ['private', MS.PRIVATE],
  ['rprivate', MS.PRIVATE | MS.REC],
  ['slave', MS.SLAVE],
  ['rslave', MS.SLAVE | MS.REC],
  ['shared', MS.SHARED],
  ['rshared', MS.SHARED | MS.REC],
]);
const CLEARS = new Map<string, number>([
  ['rw', MS.RDONLY],
  ['suid', MS.NOSUID],
  ['dev', MS.NODEV],
  ['exec', MS.NOEXEC],
  ['async', MS.SYNCHRONOUS],
  ['nomand', MS.MANDLOCK],
  ['atime', MS.NOATIME],
  ['diratime', MS.NODIRATIME],
  ['norelatime', MS.RELATIME],
  ['nostrictatime', MS.STRICTATIME],
  ['nolazytime', MS.LAZYTIME],
]);

/** Words that come along when a line is copied from fstab. They are for mount(8), and the kernel would refuse them. */
const FSTAB_ONLY = /^(defaults|auto|noauto|nofail|_netdev|user|users|nouser|x-.*)$/s;

/** A secret's name and value. CIFS writes a comma inside a password as two. */
const SECRET = String.raw`((?:pass|password2?|secret)=|user(?:name)?=[^,%]*%)((?:[^,]|,,)*)`;
const WORD = new RegExp(String.raw`\s*(?:${SECRET}|[^,]+)`, 'gi');
const SECRET_WORD = new RegExp(`^${SECRET}$`, 'i');

/** The `o` option: a list such as `addr=nas,rw,password=...`. */
export const mountOptions: OptionKind<string> = {
  schema: { type: 'string' },
  decode: (given) => splitWords(given).join(','),
  mask: (value) =>
    splitWords(value)
      .map((word) => word.replace(SECRET_WORD, `$1${MASK}`))
      .join(','),
};

/** Divides `o` into the flags of mount(2) and the words for the filesystem. A later word overrides an earlier one. */
export function parseMountOptions(o = ''): { flags: number; words: string[] } {
  let flags = 0;
  const words: string[] = [];
  for (const word of splitWords(o)) {
    if (SETS.has(word) || CLEARS.has(word)) flags = (flags | (SETS.get(word) ?? 0)) & ~(CLEARS.get(word) ?? 0);
    else if (!FSTAB_ONLY.test(word)) words.push(word);
  }
  return { flags, words };
}

/** Spaces around a word mean nothing, except at the end of a password. A line end, as YAML's `>` leaves, never does. */
function splitWords(o: string): string[] {
  const words = [...o.matchAll(WORD)].map(([word, secretName]) =>
    secretName === undefined ? word.trim() : word.trimStart().replace(/\r?\n$/, ''),
  );
  return words.filter((word) => word !== '');
}
