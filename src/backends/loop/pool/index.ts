import { dirname, join } from 'node:path';
import { withDeadline } from '../../../common/deadline.js';
import { describeError, ignoring } from '../../../common/errors.js';
import { newId } from '../../../common/id.js';
import { NOWHERE } from '../../../linux/mount-table.js';
import { unmount } from '../../../linux/mount.js';
import { exists } from '../../../linux/paths.js';
import { ensureDirectory } from '../../../linux/shared-files.js';
import type { Backend, Health, Roaming } from '../../backend.js';
import { ownershipChanges } from '../../ownership.js';
import type { Place } from '../../place.js';
import { thawIfLeftFrozen } from '../frozen-copy.js';
import { damagedImage } from '../image.js';
import type { PoolOptions } from '../options.js';
import { tidyPool } from './admin.js';
import { fenced, findAttachment, forgetIfDetached, isAlive, withAttachment } from './attachment.js';
import { buildInPool } from './build.js';
import { deleteQuietly, homeIn, openPool, requireImage } from './directory.js';
import { growExt4BeforeMount, pooledSizing } from './growth.js';
import { currentHold, hold, letGoIfIdle } from './hold.js';
import { isThisDaemon, readHolder, readWish } from './lock.js';
import { mountPooled } from './mount.js';
import { pooledSnapshots } from './snapshots.js';

/** A loop volume whose image lives in a pool. docs/pools.md says why it is safe. */

type Pooled = Place<PoolOptions>;

const roaming: Roaming<PoolOptions> = {
  ownKeys: ['pool'],
  build: buildInPool,
  hold,

  async locate(place) {
    return dirname(await requireImage(await openPool(place.options.pool), place.name));
  },

  async isHeldElsewhere(place, home) {
    const holder = await readHolder(home);
    return holder !== undefined && !isThisDaemon(holder, place);
  },

  readWish,

  async stage(place, work) {
    const pool = currentHold(place)?.pool;
    if (!pool) throw new Error('a volume must be held for anything to be staged in its pool');
    const staging = join(homeIn(pool, place.name), 'staging');
    await ensureDirectory(staging);
    const path = join(staging, newId());
    return work(path).finally(() => deleteQuietly(pool, path));
  },

  tidy: async (place) => tidyPool(await openPool(place.options.pool)),
};

/** What differs from a loop volume in the root. */
export const pooledAbilities: Omit<Backend<PoolOptions>, 'name' | 'options' | 'checkHost'> = {
  content: { setsOwner: true, subdirectory: 'data' },
  changes: ownershipChanges,
  storage: { verify },
  supervision: { health, unsettled, recover: thawIfLeftFrozen },
  sizing: pooledSizing,
  snapshots: pooledSnapshots,
  roaming,

  create: () => Promise.resolve(),

  async mount(place, signal) {
    await growExt4BeforeMount(place);
    await mountPooled(place, place.target);
    try {
      if (!(await exists(join(place.target, 'data')))) {
        const home = dirname((await findAttachment(place))?.image ?? place.home);
        throw damagedImage({ ...place, home }, 'its filesystem has lost its "data" directory');
      }
      await pooledSizing.grow(place, signal).catch(ignoring('FAILED', 'UNSUPPORTED', 'NO_SPACE'));
    } catch (error) {
      await unmount(place.target);
      throw error;
    }
  },

  async unmount(place) {
    const unmountTarget = (): Promise<void> => unmount(place.target);
    await withAttachment(place, () => unmountTarget().then(() => letGoIfIdle(place)), unmountTarget);
    await forgetIfDetached(place);
  },

  async footprint(place) {
    const device = (await findAttachment(place))?.device;
    return device === undefined ? NOWHERE : (entry) => entry.source === device;
  },
};

async function health(place: Pooled, signal: AbortSignal): Promise<Health> {
  const attachment = await findAttachment(place);
  if (!attachment) return {};
  const probe = withDeadline({ what: 'a read', ms: 2500, signal }, () => isAlive(attachment));
  const isWell = await probe.catch(ignoring('TIMEOUT'));
  if (isWell === undefined) {
    return { problem: `its pool ${place.options.pool} does not answer; check that this host can reach it` };
  }
  return isWell ? {} : { dead: true, problem: describeError(fenced()) };
}

/** Containers may keep a dead filesystem after its mount here has gone. */
async function unsettled(place: Pooled, signal: AbortSignal): Promise<Health | undefined> {
  const found = await health(place, signal);
  return found.problem === undefined ? undefined : found;
}

async function verify(place: Pooled): Promise<void> {
  await requireImage(await openPool(place.options.pool), place.name);
}
