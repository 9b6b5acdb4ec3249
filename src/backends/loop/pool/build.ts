/** Makes a volume in a pool. The rename decides between hosts; the lock only spares the losers their work. */
import { constants } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignoring, TsvolError } from '../../../common/errors.js';
import { newId } from '../../../common/id.js';
import { formatSize } from '../../../common/units.js';
import { syscall } from '../../../linux/addon.js';
import { fsync } from '../../../linux/durable.js';
import { asHostPath } from '../../../linux/host.js';
import { withMountPoint } from '../../../linux/mount-point.js';
import { ensureDirectory, moveDurably, revisit, withOpenFile } from '../../../linux/shared-files.js';
import { runTool } from '../../../linux/tools.js';
import { removeTrees } from '../../../linux/tree/remove.js';
import type { Place } from '../../place.js';
import { refuseOverlap } from '../../shared/host-directory.js';
import { BTRFS, FILESYSTEMS, makeFilesystem } from '../filesystems.js';
import type { PoolOptions } from '../options.js';
import { findAttachment, forgetIfDetached, requireAlive, withAttachment } from './attachment.js';
import { discard, findImage, homeIn, imageNamed, openPool, type Pool } from './directory.js';
import { lengthenImage, noteGrown } from './growth.js';
import { withNewDevice } from './hold.js';
import { imageFlags } from './lock.js';
import { mountPooled } from './mount.js';

const RETRY_MS = 100;

/** Returns false if the pool has a volume of that name. `fill` gets the new directory, and may mount the volume. */
export async function buildInPool(
  place: Place<PoolOptions>,
  signal: AbortSignal,
  fill: (home: string) => Promise<void>,
): Promise<boolean> {
  await refuseOverlap('pool', place.options.pool, place.root);
  const pool = await openPool(place.options.pool);
  const [home, staging] = [homeIn(pool, place.name), join(pool.path, 'staging', place.name)];
  const isThere = async (): Promise<boolean> => (await findImage(home)) !== undefined;
  for (let tries = 0; !(await isThere()); tries++) {
    if (tries > 0) await sleep(RETRY_MS);
    signal.throwIfAborted();
    requireFitFor(pool, place.options);
    await revisit(dirname(staging));
    await ensureDirectory(staging);
    const lock = await lockStaging(staging);
    if (lock === undefined) continue;
    try {
      return !(await isThere()) && (await build(pool, place, { staging, signal, fill }));
    } finally {
      const garbage = await discard(pool, staging).catch(() => undefined);
      await syscall('closeFile', lock);
      if (garbage !== undefined) await removeTrees(garbage).catch(() => undefined);
    }
  }
  return false;
}

function requireFitFor({ kind }: Pool, { fs }: PoolOptions): void {
  if (kind === 'local' || FILESYSTEMS[fs].reportsLostJournal) return;
  const cause = `${fs} is not safe in a shared pool: on a host that is cut off, it can confirm an fsync that it has lost`;
  throw new TsvolError('UNSUPPORTED', cause, {
    hint: `give fs=xfs and a size of at least ${formatSize(FILESYSTEMS.xfs.minimum)}, or fs=btrfs`,
  });
}

/** The locked descriptor, unless another host is at work there or has just finished. */
export async function lockStaging(staging: string): Promise<number | undefined> {
  const path = join(staging, 'lock');
  const opened = await syscall('openFile', path, constants.O_RDWR | constants.O_CREAT).catch(
    ignoring('ENOENT', 'ESTALE'),
  );
  if (!opened) return undefined;
  try {
    await syscall('flock', opened[0], path, false);
    return opened[0];
  } catch (error) {
    await syscall('closeFile', opened[0]);
    ignoring('EAGAIN', 'ESTALE')(error);
    return undefined;
  }
}

async function build(
  pool: Pool,
  place: Place<PoolOptions>,
  { staging, signal, fill }: { staging: string; signal: AbortSignal; fill: (home: string) => Promise<void> },
): Promise<boolean> {
  const { fs, size } = place.options;
  if (await findAttachment(place)) {
    throw new TsvolError('IN_USE', 'this host still has the image of an earlier volume of that name', {
      hint: 'stop its containers on this host',
    });
  }
  const staged = join(staging, place.id);
  const image = imageNamed(staged, place.id);
  await syscall('makeDirectory', staged);
  await withOpenFile(image, constants.O_RDWR | constants.O_CREAT | constants.O_EXCL, async (fd) => {
    await syscall('setNoCow', fd, image);
    await lengthenImage({ pool, image, fd }, place.options);
    await makeFilesystem(FILESYSTEMS[fs], image, size, signal);
    // mkfs zeroes some ranges by punching holes.
    await lengthenImage({ pool, image, fd }, place.options);
  });
  await fsync(image);
  await noteGrown(staged, { bytes: size });

  const [fd] = await syscall('openFile', image, imageFlags(pool));
  await withNewDevice(place, { pool, image, fd }, async () => {
    await syscall('flock', fd, image, false);
    await withMountPoint(join(place.views, newId()), async (top) => {
      await mountPooled(place, top);
      if (fs === 'btrfs') await runTool(BTRFS, ['subvolume', 'create', join(top, 'data')], { signal });
      else await mkdir(join(top, 'data'), 0o755);
      await syscall('syncFilesystem', top);
    });
    await fill(staged);
    await withAttachment(place, requireAlive);
  });
  await Promise.all([fsync(image), fsync(staged), forgetIfDetached(place)]);
  signal.throwIfAborted();
  try {
    await moveDurably(staged, homeIn(pool, place.name));
    return true;
  } catch (error) {
    ignoring('ENOTEMPTY', 'EEXIST')(error);
    if ((await findImage(homeIn(pool, place.name))) !== undefined) return false;
    throw new TsvolError('DAMAGED', `${asHostPath(homeIn(pool, place.name))} has lost its image`, {
      hint: 'put it back, or move that directory away',
    });
  }
}
