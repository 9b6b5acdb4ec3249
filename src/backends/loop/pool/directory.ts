import { dirname, join } from 'node:path';
import { describeError, hasCode, ignoring, quote, TsvolError } from '../../../common/errors.js';
import { isId, newId } from '../../../common/id.js';
import { syscall } from '../../../linux/addon.js';
import { fsyncParents } from '../../../linux/durable.js';
import { asHostPath, resolveFutureHostPath, resolveHostPath } from '../../../linux/host.js';
import { findMissingMount } from '../../../linux/missing-mount.js';
import { mountHolding } from '../../../linux/mount-table.js';
import {
  ensureDirectory,
  listNames,
  moveDurably,
  parseFields,
  replaceText,
  revisit,
} from '../../../linux/shared-files.js';
import { NoRoomError, spaceOf } from '../../../linux/space.js';
import { removeTrees } from '../../../linux/tree/remove.js';
import { refuseOverlap } from '../../shared/host-directory.js';
import { type Fencing, requireFencing } from './fencing.js';

/**
 * A pool's directory.
 *
 *   tsvol-pool.json   the marker: its format, and the kind of filesystem through which every host must reach it
 *   volumes/NAME/     ID.image, the notes `holder`, `wanted` and `grown`, `staging/`, and what the rules keep there
 *   staging/NAME/     a volume that is being made, and the lock of the host that makes it
 *   trash/ID/         a removed volume, with the note `removed`
 *   garbage/ID/       the only place where anything is deleted; any host may do that
 */

export interface Pool extends Fencing {
  /** A real path of this process. */
  path: string;
}

const MARKER = 'tsvol-pool.json';
const FORMAT = 1;
const PARTS = ['volumes', 'staging', 'trash', 'garbage'];

/** Checks the pool at a host path. */
export async function openPool(hostPath: string): Promise<Pool> {
  const path = await resolveHostPath(hostPath).catch((error: unknown) => explainPool(hostPath, error));
  const fencing = await requireFencing(path);
  const marker = await readMarker(path).catch((error: unknown) => explainPool(hostPath, error));
  if (typeof marker.format === 'number' && marker.format > FORMAT) {
    const cause = `the pool ${quote(hostPath)} has format ${marker.format}, from a newer tsvol`;
    throw new TsvolError('UNSUPPORTED', cause, { hint: 'upgrade tsvol' });
  }
  if (marker.format !== FORMAT || typeof marker.filesystem !== 'string') {
    const hint = `write {"format": ${FORMAT}, "filesystem": "${fencing.kind}"} there, if that is how all hosts reach it`;
    throw new TsvolError('DAMAGED', `${join(hostPath, MARKER)} is not valid`, { hint });
  }
  // An NFS server's own flock, for one, does not see the locks of its clients.
  if (marker.filesystem !== fencing.kind) {
    const cause = `the pool ${quote(hostPath)} was made on ${quote(marker.filesystem)} and is on "${fencing.kind}" here, so its hosts would not see each other's locks`;
    throw new TsvolError('UNSUPPORTED', cause, { hint: 'mount it in the same way on every host, its server included' });
  }
  return { path, ...fencing };
}

/** Makes a pool of an empty directory, or of a new one in a directory that exists. A pool stays as it is. */
export async function initPool(hostPath: string, root: string): Promise<Pool> {
  await refuseOverlap('pool', hostPath, root);
  const path = await resolveFutureHostPath(hostPath);
  // Each host would get a local pool of its own under the share's mount point.
  const unmounted = await findMissingMount(path);
  if (unmounted !== undefined) {
    throw new TsvolError('INVALID', `no pool was made at ${quote(hostPath)}, because nothing is mounted ${unmounted}`, {
      hint: 'mount the share or the disk first',
    });
  }
  const { kind } = await requireFencing(path);
  const explain = (cause: unknown): never => {
    ignoring('ENOENT', 'ENOTDIR', 'EACCES', 'EPERM', 'EROFS')(cause);
    const hint = 'its parent must be mounted, and let root write: an NFS export needs no_root_squash';
    throw new TsvolError('INVALID', `no pool can be made at ${quote(hostPath)} (${describeError(cause)})`, { hint });
  };
  await ensureDirectory(path).catch(explain);
  const names = await listNames(path).catch(explain);
  if (names.includes(MARKER)) return openPool(hostPath);
  for (const name of names.filter((one) => one !== 'lost+found' && !isId(one.slice(1)))) {
    if (PARTS.includes(name) && (await listNames(join(path, name))).length === 0) continue;
    throw new TsvolError('INVALID', `${quote(hostPath)} is not empty: it has ${quote(name)}`, {
      hint: 'give an empty directory, or a new one',
    });
  }
  for (const part of PARTS) await ensureDirectory(join(path, part)).catch(explain);
  await fsyncParents(path, join(path, MARKER));
  await replaceText(join(path, MARKER), `${JSON.stringify({ format: FORMAT, filesystem: kind })}\n`);
  return openPool(hostPath);
}

export function homeIn(pool: Pick<Pool, 'path'>, name: string): string {
  return join(pool.path, 'volumes', name);
}

/** Named after an ID, so that neither a lock nor a loop device can be taken for that of another volume of its name. */
export function imageNamed(directory: string, id: string): string {
  return join(directory, `${id}.image`);
}

/** The image in a directory, as it is now and not as this host has cached it. */
export async function findImage(directory: string): Promise<string | undefined> {
  await revisit(dirname(directory));
  const names = (await listNames(directory)).filter((name) => name.endsWith('.image') && isId(name.slice(0, -6)));
  if (names.length <= 1) return names[0] && join(directory, names[0]);
  throw new TsvolError('DAMAGED', `${asHostPath(directory)} has more than one image`, {
    hint: 'move the wrong one away',
  });
}

export async function requireImage(pool: Pool, name: string): Promise<string> {
  const home = homeIn(pool, name);
  const image = await findImage(home);
  if (image === undefined) {
    throw new TsvolError('NOT_FOUND', `it is not in the pool ${asHostPath(pool.path)}`, {
      hint: `"tsvol pool ls" shows the pool and its trash; to start afresh, remove the volume on this host and create it again`,
    });
  }
  if (mountHolding(image).target === mountHolding(pool.path).target) return image;
  throw new TsvolError('UNSUPPORTED', `another filesystem is mounted inside the pool, over ${asHostPath(image)}`, {
    hint: 'unmount it',
  });
}

/** One rename takes it away, so that whoever was still building it cannot commit a part of it. */
export async function discard(pool: Pick<Pool, 'path'>, path: string): Promise<string> {
  const garbage = join(pool.path, 'garbage', newId());
  await moveDurably(path, garbage).catch(ignoring('ENOENT'));
  return garbage;
}

/** What resists, as a file does that an NFS client has open, goes with the next tidying. */
export async function deleteQuietly(pool: Pick<Pool, 'path'>, path: string): Promise<void> {
  await discard(pool, path)
    .then(removeTrees)
    .catch(() => undefined);
}

/** A filesystem that gives no figures, as Ceph does while it has no manager, is taken to have the room. */
export async function requirePoolRoom(path: string, bytes: number, hint: string): Promise<void> {
  const { used, free } = await spaceOf(path);
  if (used + free > 0 && bytes > free) throw new NoRoomError(bytes, free, hint);
}

async function readMarker(path: string): Promise<Record<string, unknown>> {
  return parseFields(await syscall('readText', join(path, MARKER)));
}

function explainPool(hostPath: string, cause: unknown): never {
  if (hasCode(cause, 'ENOENT', 'ENOTDIR', 'ELOOP', 'ENAMETOOLONG')) {
    throw new TsvolError('INVALID', `${quote(hostPath)} is not a pool: it has no ${MARKER}`, {
      hint: 'mount the filesystem that holds it, or make a new one with "tsvol pool init"',
    });
  }
  throw new TsvolError('UNREACHABLE', `the pool ${quote(hostPath)} cannot be read (${describeError(cause)})`, {
    hint: 'if this host has been cut off from it, unmount the pool and mount it again',
    cause,
  });
}
