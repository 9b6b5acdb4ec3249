import { TsvolError } from '../../common/errors.js';
import { GiB, MiB } from '../../common/units.js';
import { asHostPath } from '../../linux/host.js';
import { floorOf, spaceOf } from '../../linux/space.js';
import type { Layout } from './layout.js';

const WATCH_MS = 20;

/** Whether less than `percent` of the root's disk is free, and less than a gibibyte for each percent. */
export async function isBelow(layout: Layout, percent: number): Promise<boolean> {
  const { used, free } = await spaceOf(layout.root);
  return free < percent * Math.min((used + free) / 100, GiB);
}

/** Stops a copy before it fills the disk under the other volumes. One that takes no space works on a full disk. */
export async function aboveFloor<T>(
  layout: Layout,
  caller: AbortSignal,
  copy: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const stop = new AbortController();
  const before = await spaceOf(layout.root);
  const floor = Math.min(floorOf(before), before.free - MiB);
  const watch = async (): Promise<void> => {
    if ((await spaceOf(layout.root)).free >= floor) return;
    const cause = 'no space is left for the copy: it was stopped before it filled the disk';
    stop.abort(new TsvolError('NO_SPACE', cause, { hint: freeSpaceHint(layout) }));
  };
  const timer = setInterval(() => void watch().catch(() => undefined), WATCH_MS);
  try {
    return await copy(AbortSignal.any([caller, stop.signal]));
  } finally {
    clearInterval(timer);
  }
}

export function freeSpaceHint(layout: Layout): string {
  return `free some space on the disk of ${asHostPath(layout.root)}: "tsvol snapshot ls" and "tsvol trash ls" show what tsvol keeps there`;
}
