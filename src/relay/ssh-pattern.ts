/** Matches as OpenSSH's patterns do, with `*` and `?`. */
export function matchesPattern(text: string, pattern: string): boolean {
  const source = pattern.replace(/\W/g, (sign) => ({ '*': '.*', '?': '.' })[sign] ?? `\\${sign}`);
  return new RegExp(`^${source}$`, 'i').test(text);
}
