import { posix } from 'node:path';

/** Compose expands `./data` and `~/data` only for the local driver. This gives the line that works for any. */
export function absolutePathCure(option: string, given: string): string {
  const [variable, rest] = /^~(\/|$)/.test(given) ? ['${HOME}', `.${given.slice(1)}`] : ['${PWD}', given];
  if (/^[~$]/.test(rest) || /\p{Cc}/u.test(rest)) return 'give the whole path on the host, starting with /';
  const tail = posix.normalize(rest).replace(/\/$/, '');
  const path = tail === '.' ? variable : `${variable}/${tail}`;
  // YAML would take these for a comment or a mapping.
  const value = / #|: |[: ]$/.test(path) ? JSON.stringify(path) : path;
  return `give the whole path, or in a compose file write ${option}: ${value}`;
}
