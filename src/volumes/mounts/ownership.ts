import { chmod, chown, stat } from 'node:fs/promises';
import type { Backend } from '../../backends/backend.js';
import type { Ownership } from '../../backends/ownership.js';
import { describeError } from '../../common/errors.js';
import { findDockerIdMap, type IdMap, type IdRanges, isInRanges, toHostId } from '../../linux/id-map.js';
import { labelTree } from '../../linux/selinux.js';
import { holdersOf } from '../disk/holder-record.js';
import type { VolumeRecord } from '../disk/volume-record.js';
import type { Store, Volume } from '../state/store.js';
import { findProcessUsing } from './find-process.js';

/** The map for a new volume. A clone's files keep their owners, so it keeps its origin's. */
export async function idMapFor(store: Store, origin?: Pick<VolumeRecord, 'idMap'>): Promise<IdMap | undefined> {
  if (origin) return origin.idMap;
  const map = store.idMap ?? (await findDockerIdMap());
  return map && map.uids.length + map.gids.length > 0 ? map : undefined;
}

/** Under the volume's lock: gives its top directory the owner and mode of its options, unless a process has it. */
export async function applyOwnership(store: Store, volume: Volume, directory: string): Promise<void> {
  const options = volume.record.options as Ownership;
  const { idMap } = volume.record;
  if (!volume.backend.content?.setsOwner || (options.uid ?? options.gid ?? options.mode ?? idMap) === undefined) return;
  const now = await stat(directory);
  const uid = hostOwner(volume, options.uid, now.uid, idMap?.uids);
  const gid = hostOwner(volume, options.gid, now.gid, idMap?.gids);
  const mode = options.mode === undefined ? now.mode & 0o7777 : parseInt(options.mode, 8);
  const [sameOwner, sameMode] = [uid === now.uid && gid === now.gid, mode === (now.mode & 0o7777)];
  if (sameOwner && sameMode) return;
  if (holdersOf(volume).length > 0 && (await findProcessUsing(store, volume)) !== undefined) return;
  if (!sameOwner) await chown(directory, uid, gid);
  if (!sameMode) await chmod(directory, mode);
}

/**
 * With no option, an owner is mapped only if tsvol gave it: root, or that of an overlay's base. One that a container
 * set is left alone, and so is a directory of the user's.
 */
function hostOwner({ backend, record }: Volume, wanted: number | undefined, now: number, ranges?: IdRanges): number {
  if (wanted !== undefined) return toHostId(wanted, ranges);
  const isFromTsvol = ownsData(backend) && (now === 0 || record.options.base !== undefined);
  return isFromTsvol && !isInRanges(now, ranges) ? toHostId(now, ranges) : now;
}

/** Only data that tsvol owns is labelled. A failure is no reason to keep it from a container that needs no label. */
export async function applyLabel(store: Store, volume: Volume, directory: string): Promise<void> {
  if (!ownsData(volume.backend) || holdersOf(volume).length > 0) return;
  // It outlasts the call, so that the next try finds a large tree done.
  await labelTree(directory).catch((error: unknown) => {
    store.log.warn({ volume: volume.name, error: describeError(error) }, 'could not label it for SELinux');
  });
}

function ownsData({ storage, roaming }: Backend): boolean {
  return (storage?.deletes ?? roaming) !== undefined;
}
