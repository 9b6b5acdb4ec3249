import { checkName } from '../options/names.js';
import { type GivenOptions, parseOptions, readOptions } from '../options/parse-options.js';
import { findVolume } from '../state/find-volume.js';
import { lockedInTime } from '../state/locking.js';
import type { Store } from '../state/store.js';
import { buildVolume } from './build.js';
import { cloneInTime } from './clone.js';
import { requireSameOptions } from './first-options.js';

/** Makes a volume, or succeeds without touching one that exists with options that mean the same, or with none given. */
export async function createVolume(store: Store, name: string, given: GivenOptions): Promise<void> {
  checkName(name);
  const texts = readOptions(given);
  if (texts.has('from')) return cloneInTime(store, name, texts);
  const { backend, options } = parseOptions(texts);
  // It goes on if the caller leaves: Podman waits only 5 s, and both engines adopt the volume at their next try.
  await lockedInTime(store, { name, what: 'creating' }, async (signal) => {
    const record = findVolume(store, name)?.record;
    if (!record) await buildVolume(store, { name, backend, options }, signal);
    else if (texts.size > 0)
      requireSameOptions(record, backend, options, Object.keys({ ...record.options, ...options }));
  });
}
