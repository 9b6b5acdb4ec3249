import { basename, dirname, join } from 'node:path';
import { untilAborted } from '../../../common/deadline.js';
import { quote, TsvolError } from '../../../common/errors.js';
import { isId } from '../../../common/id.js';
import { syscall } from '../../../linux/addon.js';
import { listNames } from '../../../linux/shared-files.js';
import { removeTrees } from '../../../linux/tree/remove.js';
import type { Place } from '../../place.js';
import type { PoolOptions } from '../options.js';
import {
  attach,
  type Attachment,
  findAttachment,
  forgetIfDetached,
  isAlive,
  isClaimed,
  requireAlive,
  saveAttachment,
  withAttachment,
} from './attachment.js';
import { discard, homeIn, openPool, type Pool, requireImage } from './directory.js';
import {
  heldBy,
  type Holder,
  isThisDaemon,
  type LockedImage,
  lockImage,
  noteGivenBack,
  noteTaken,
  readHolder,
  type Wait,
} from './lock.js';

/** Takes a pool volume for this host, and lets it go. */

type Pooled = Place<PoolOptions>;

/** Leaves a Mount the time to name the holder. */
const GIVE_UP_MS = 21_000;

/** By volume: the calls that have it just now, each with the locked descriptor if it was that call which took it. */
const holds = new Map<string, { pool: Pool; fd?: number }>();
/** By volume: an attempt whose caller has left, and which the pool has yet to answer. */
const attempts = new Map<string, Promise<unknown>>();

/** Runs `work` with the volume's directory in the pool. This host keeps it afterwards if it is mounted by then. */
export function hold<T>(place: Pooled, wait: Wait, work: (home: string) => Promise<T>): Promise<T> {
  const outer = holds.get(place.name);
  if (outer) return work(homeIn(outer.pool, place.name));
  const run = async (pool: Pool, image: string, fd?: number): Promise<T> => {
    holds.set(place.name, { pool, fd });
    try {
      return await work(dirname(image));
    } finally {
      holds.delete(place.name);
      await letGoIfIdle(place);
    }
  };
  return withAttachment(
    place,
    async (attachment) => {
      const { pool, image } = await inTime(place, wait.signal, () => confirm(place, attachment));
      return run(pool, image);
    },
    async () => {
      const locked = await take(place, wait);
      const { pool, image, fd } = locked;
      return withNewDevice(place, locked, async () => {
        await noteTaken(dirname(image), place);
        await clearStaging(pool, dirname(image));
        return run(pool, image, fd);
      });
    },
  ).finally(() => forgetIfDetached(place));
}

/** Attaches a locked image for the time of `work`, and closes its descriptor. */
export async function withNewDevice<T>(place: Pooled, locked: LockedImage, work: () => Promise<T>): Promise<T> {
  try {
    const device = await attach(place, locked);
    return await work().finally(() => syscall('closeFile', device.fd));
  } finally {
    await syscall('closeFile', locked.fd);
  }
}

export function currentHold({ name }: Pooled): { pool: Pool; fd?: number } | undefined {
  return holds.get(name);
}

/** While the device is still open. The lock itself goes with the device. */
export async function letGoIfIdle(place: Pooled): Promise<void> {
  const attachment = holds.has(place.name) ? undefined : await findAttachment(place);
  if (!attachment || (await isClaimed(attachment)) || !(await isAlive(attachment))) return;
  await noteGivenBack(dirname(attachment.image), place).catch(() => undefined);
}

/** For a volume that this host has already. */
async function confirm(place: Pooled, attachment: Attachment): Promise<{ pool: Pool; image: string }> {
  await requireAlive(attachment);
  const pool = await openPool(place.options.pool);
  const image = await requireImage(pool, place.name);
  if (basename(image) !== basename(attachment.image)) {
    throw new TsvolError('IN_USE', 'this host still has the image of an earlier volume of that name', {
      hint: 'stop its containers on this host',
    });
  }
  // The managed plugin and a host daemon have different paths for it.
  if (image !== attachment.image) await saveAttachment(place, { ...attachment, image });
  if (!isThisDaemon(await readHolder(dirname(image)), place)) await noteTaken(dirname(image), place);
  return { pool, image };
}

function take(place: Pooled, { waitMs, signal: caller }: Wait): Promise<LockedImage> {
  const end = Date.now() + waitMs;
  return inTime(
    place,
    caller,
    async (signal) => {
      const pool = await openPool(place.options.pool);
      const onHolder = (holder: Holder | undefined): void => void lastHolders.set(place.name, holder);
      const locked = await lockImage(pool, place.name, { waitMs: end - Date.now(), signal, onHolder });
      if (pool.kind === 'local') await refuseStrayDevice(locked);
      return locked;
    },
    ({ fd }) => syscall('closeFile', fd),
  );
}

/** By volume: who had it when the attempt that is under way began. */
const lastHolders = new Map<string, Holder | undefined>();

/** Stops waiting for a pool that hangs. If `step` succeeds after that, `undo` gets its result. */
async function inTime<T>(
  { name, options }: Pooled,
  caller: AbortSignal,
  step: (signal: AbortSignal) => Promise<T>,
  undo?: (result: T) => Promise<void>,
): Promise<T> {
  const late = new AbortController();
  const timer = setTimeout(() => {
    const holder = lastHolders.get(name);
    const hint = 'check that it is reachable from this host, and try again';
    const silent = new TsvolError('TIMEOUT', `the pool ${quote(options.pool)} does not answer`, { hint });
    late.abort(holder ? heldBy(holder) : silent);
  }, GIVE_UP_MS);
  const signal = AbortSignal.any([caller, late.signal]);
  try {
    await untilAborted(Promise.resolve(attempts.get(name)), signal);
    const running = step(signal).finally(() => lastHolders.delete(name));
    return await untilAborted(running, signal).catch((error: unknown) => {
      const undone = running.then(undo).catch(() => undefined);
      attempts.set(
        name,
        undone.finally(() => attempts.delete(name)),
      );
      throw error;
    });
  } finally {
    clearTimeout(timer);
  }
}

/** A device that someone attached by hand holds no lock. */
async function refuseStrayDevice({ fd, image }: LockedImage): Promise<void> {
  try {
    const stray = await syscall('loopFind', fd, image);
    if (!stray) return;
    await syscall('closeFile', stray[0]);
    throw new TsvolError('IN_USE', `its image is attached to /dev/loop${stray[1]}, which is not tsvol's`, {
      hint: 'unmount that, and detach it with "losetup -d"',
    });
  } catch (error) {
    await syscall('closeFile', fd);
    throw error;
  }
}

/** What an earlier holder did not finish. */
async function clearStaging(pool: Pool, home: string): Promise<void> {
  for (const id of (await listNames(join(home, 'staging'))).filter(isId)) {
    void removeTrees(await discard(pool, join(home, 'staging', id))).catch(() => undefined);
  }
}
