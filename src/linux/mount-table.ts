import { readFile } from 'node:fs/promises';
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
}

export type MountMatcher = (entry: MountEntry) => boolean;

/** Reading the table never touches a mounted filesystem, so it answers while a `stat` would hang. */
export async function readMountTable(file = '/proc/self/mountinfo'): Promise<MountEntry[]> {
  return parseMountTable(await readFile(file, 'utf8'));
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
    };
  });
}

/** The topmost mount on exactly this path. */
export async function mountAt(target: string): Promise<MountEntry | undefined> {
  return (await readMountTable()).findLast((entry) => entry.target === target);
}

/** Mounts on and below a directory, in an order in which they can be unmounted. */
export async function mountsWithin(directory: string): Promise<MountEntry[]> {
  const entries = (await readMountTable()).filter((entry) => isWithin(entry.target, directory));
  return entries.reverse().sort((one, other) => other.target.length - one.target.length);
}

/** The mount in which a real path lies. */
export async function mountHolding(path: string): Promise<MountEntry> {
  const above = (await readMountTable()).filter((entry) => isWithin(path, entry.target));
  const home = above.sort((one, other) => one.target.length - other.target.length).at(-1);
  if (!home) throw new Error(`no filesystem in the mount table holds ${path}`);
  return home;
}

/** Recognises, in any namespace's table, the bind mounts of a directory or of anything below it. */
export async function bindsOf(directory: string): Promise<MountMatcher> {
  const home = await mountHolding(directory);
  const root = join(home.root, relative(home.target, directory));
  return (entry) => entry.device === home.device && isWithin(entry.root, root);
}

function unescapeField(field: string): string {
  return field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
}
