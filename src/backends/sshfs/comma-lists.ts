/** Reads options as people write them for `sshfs -o` and in fstab: several in one, with commas between. */
import type { TypedOption } from '../option-kinds.js';

/** A comma in these is always part of the value. */
const VERBATIM = ['sshcmd', 'password'];
const MAX_LIST_LENGTH = 8192;

const fold = (key: string): string => key.trim().toLowerCase().replaceAll('-', '_');
const keyOf = (item: string): string => fold(item.split('=', 1).join());

/** Docker splits `-o uid=1,gid=1` at the first "=", so a list may be in the key, in the value or in both. */
export function splitLists(typed: TypedOption[], knownKeys: string[]): TypedOption[] {
  const known = new Set(knownKeys.map(fold));
  const isOption = (item: string): boolean => known.has(keyOf(item)) || keyOf(item).startsWith('x_');
  // fstab's notes for other programs.
  const isAnnotation = (key: string): boolean => key.startsWith('x_') && !known.has(key);
  return typed
    .flatMap(([key, value]): TypedOption[] => {
      const text = String(value ?? '');
      const list = key === 'o' ? text : `${key}${text === '' ? '' : '='}${text}`;
      if (VERBATIM.includes(fold(key)) || list.length > MAX_LIST_LENGTH) return [[key, value]];
      return key === 'o' || list.includes(',') || key.includes('=') ? splitList(list, isOption) : [[key, value]];
    })
    .filter(([key]) => !isAnnotation(fold(key)));
}

function splitList(list: string, isOption: (item: string) => boolean): TypedOption[] {
  const items: string[] = [];
  for (const part of list.split(/(?<!\\),/)) {
    const last = items.at(-1) ?? '';
    // Lists of ciphers or jump hosts, and some paths, have commas of their own.
    const mayHaveCommas = /=\s*[^\d\s]/.test(last) && !isOption(part) && !part.includes('=') && part !== '';
    if (keyOf(last) === 'password' || mayHaveCommas) items.push(`${items.pop() ?? ''},${part}`);
    else if (part.trim() !== '') items.push(part);
  }
  return items.map((item) => {
    const [key = '', ...value] = item.split('=');
    return [key, value.join('=').replaceAll('\\,', ',')];
  });
}
