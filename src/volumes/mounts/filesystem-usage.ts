/** How full a volume with a filesystem of its own is. */
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Place } from '../../backends/place.js';
import { type Space, spaceOf } from '../../linux/space.js';
import { placeOf, type Store, type Volume } from '../state/store.js';

const WARN_AT = 0.8;

/** "87% full", from the point where that deserves a warning. */
export function fullness(space: Partial<Pick<Space, 'used' | 'free'>> | undefined): string | undefined {
  if (space?.used === undefined || space.free === undefined) return undefined;
  const share = space.used / (space.used + space.free);
  return share >= WARN_AT ? `${Math.floor(share * 100)}% full` : undefined;
}

/**
 * Under the lock of a mounted volume with a filesystem of its own. The figure is saved for when it is unmounted, and
 * `meanwhile` runs during that.
 */
export async function recordUsage(store: Store, volume: Volume, meanwhile?: () => Promise<void>): Promise<void> {
  const { target, home } = placeOf(store, volume);
  const space = volume.backend.sizing && (await spaceOf(target).catch(() => undefined));
  const before = volume.usage;
  if (space) volume.usage = { ...space, measuredAt: Date.now() };
  if (fullness(space) && !fullness(before)) store.log.warn({ volume: volume.name }, `it is ${fullness(space) ?? ''}`);
  const changed = space && usageText(space) !== usageText(before);
  const saved = changed && writeFile(usageIn(home), usageText(space)).catch(() => undefined);
  try {
    await meanwhile?.();
  } finally {
    await saved;
  }
}

/** For a new volume that has just been filled, and would pass for empty until its first unmount. */
export async function saveFirstUsage({ target, home }: Place): Promise<void> {
  await writeFile(usageIn(home), usageText(await spaceOf(target)));
}

export async function recallUsage(home: string): Promise<Volume['usage']> {
  const text = await readFile(usageIn(home), 'utf8').catch(() => '');
  const [used = 0, free, usedInodes, freeInodes] = /^\d+( \d+)+\n$/.test(text) ? text.split(' ').map(Number) : [];
  const inodes =
    usedInodes === undefined || freeInodes === undefined ? undefined : { used: usedInodes, free: freeInodes };
  return { used, free, inodes, measuredAt: 0 };
}

function usageText({ used, free, inodes }: Partial<Space> = {}): string {
  return `${[used, free, ...(inodes ? [inodes.used, inodes.free] : [])].join(' ')}\n`;
}

function usageIn(home: string): string {
  return join(home, 'usage');
}
