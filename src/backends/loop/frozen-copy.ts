/** Copies the image of a mounted ext4 or xfs, keeping its writers waiting for as short a time as can be. */
import { rm, writeFile } from 'node:fs/promises';
import { release } from 'node:os';
import { join } from 'node:path';
import { TsvolError } from '../../common/errors.js';
import { formatSize } from '../../common/units.js';
import { isAtLeast } from '../../common/version.js';
import { syscall } from '../../linux/addon.js';
import { fsync, fsyncParents } from '../../linux/durable.js';
import { thaw, whileFrozen } from '../../linux/freeze.js';
import { exists } from '../../linux/paths.js';
import { captureImage, type ImageCopy, prepareImageCopy } from '../../linux/tree/image.js';
import type { Place } from '../place.js';
import type { Capture } from '../snapshots.js';
import type { LoopOptions } from './options.js';

/** A copy that is this far behind its limit, after its first second, is given up at once. */
const HOPELESS = 1.5;
const WATCH_MS = 1000;

export async function copyFrozen(
  place: Place<LoopOptions>,
  files: Omit<ImageCopy, 'mounted'>,
  capture: Capture,
): Promise<void> {
  const { signal, progress, maxFreezeSeconds: seconds } = capture;
  // Before Linux 5.13, a frozen xfs does not tell where its free space is until it is thawed.
  const mounted = place.options.fs === 'xfs' && !isAtLeast(release(), '5.13') ? undefined : place.target;
  const copy = { ...files, mounted };
  await syscall('syncFilesystem', place.target);
  const plan = await prepareImageCopy(copy, { signal, estimate: seconds !== Infinity });
  if (plan.seconds > seconds) throw tooSlow(seconds, plan);

  await writeFile(frozenMarkerOf(place), '');
  await whileFrozen(place.target, { seconds, overdue: tooSlow(seconds), signal }, async (frozen) => {
    const [start, before, behind] = [performance.now(), progress.bytes, new AbortController()];
    const timer = setInterval(() => {
      const needed = ((performance.now() - start) / 1000) * (plan.bytes / (progress.bytes - before));
      if (needed > seconds * HOPELESS && needed < Infinity)
        behind.abort(tooSlow(seconds, { ...plan, seconds: needed }));
    }, WATCH_MS);
    await captureImage(copy, { signal: AbortSignal.any([frozen, behind.signal]), progress }).finally(() =>
      clearInterval(timer),
    );
  }).finally(() => rm(frozenMarkerOf(place)));
  await fsync(files.to);
  await fsyncParents(files.to);
}

function tooSlow(allowed: number, plan?: { bytes: number; seconds: number }): TsvolError {
  const needed = plan ? `: its ${formatSize(plan.bytes)} need about ${Math.ceil(plan.seconds)} s` : '';
  const enough = plan ? `${Math.ceil(plan.seconds * 2)}s` : '5m';
  return new TsvolError('TIMEOUT', `the copy would keep its writers waiting for more than ${allowed} s${needed}`, {
    hint: `allow that with --max-freeze ${enough} or the option snapshot_max_freeze, or convert it once with "tsvol clone VOLUME NEW -o instant_snapshots=true"`,
  });
}

/** For when the watchdog was killed together with the daemon. */
export async function thawIfLeftFrozen(place: Place<LoopOptions>): Promise<void> {
  if (!(await exists(frozenMarkerOf(place)))) return;
  await thaw(place.target);
  await rm(frozenMarkerOf(place));
}

function frozenMarkerOf(place: Place<LoopOptions>): string {
  return join(place.runDirectory, `${place.id}.frozen`);
}
