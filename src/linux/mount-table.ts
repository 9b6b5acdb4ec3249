import { readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { isWithin } from './paths.js';

/** A line of /proc/PID/mountinfo. */
export interface MountEntry {
  /** The filesystem, as `major:minor`. */
  device: string;
  /** The directory of that filesystem which is mounted. */
  root: string;
  target: string;
  options: string[];
  /** `shared:N` names its peer group, and `master:N` the group that it follows. */
  propagation: string[];
  type: string;
  source: string;
  /** Those of the filesystem, where `options` are those of this mount. */
  filesystemOptions: string[];
}

export type MountMatcher = (entry: MountEntry) => boolean;

/** For what is known to be mounted nowhere, so that no table need be read. */
export const NOWHERE: MountMatcher = () => false;

/** Reading the table never touches a mounted filesystem, so it answers while a `stat` would hang. */
export function readMountTable(): MountEntry[] {
  return parseMountTable(readFileSync('/proc/self/mountinfo', 'utf8'));
}

export function parseMountTable(text: string): MountEntry[] {
  return text.split('\n').flatMap((line) => {
    const fields = line.split(' ');
    const dash = fields.indexOf('-', 6);
    if (dash < 0) return [];
    const field = (index: number): string => unescapeField(fields[index] ?? '');
    return {
      device: field(2),
      root: field(3),
      target: field(4),
      options: field(5).split(','),
      propagation: fields.slice(6, dash),
      type: field(dash + 1),
      source: field(dash + 2),
      filesystemOptions: (fields[dash + 3] ?? '').split(','),
    };
  });
}

/** The topmost mount on exactly this path. */
export function mountAt(target: string): MountEntry | undefined {
  return readMountTable().findLast((entry) => entry.target === target);
}

/** Mounts on and below a directory, in an order in which they can be unmounted. */
export function mountsWithin(directory: string): MountEntry[] {
  const entries = readMountTable().filter((entry) => isWithin(entry.target, directory));
  return entries.reverse().sort((one, other) => other.target.length - one.target.length);
}

/** The mount in which a real path lies. */
export function mountHolding(path: string, table = readMountTable()): MountEntry {
  const above = table.filter((entry) => isWithin(path, entry.target));
  const home = above.sort((one, other) => one.target.length - other.target.length).at(-1);
  if (!home) throw new Error(`no filesystem in the mount table holds ${path}`);
  return home;
}

/** Recognises, in any namespace's table, the bind mounts of a directory or of anything below it. */
export function bindsOf(directory: string): MountMatcher {
  const home = mountHolding(directory);
  const root = join(home.root, relative(home.target, directory));
  return (entry) => entry.device === home.device && isWithin(entry.root, root);
}

function unescapeField(field: string): string {
  if (!field.includes('\\')) return field;
  return field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
}
