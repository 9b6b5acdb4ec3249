/** Judges a volume by what is in memory. */
import { formatSize, MiB } from '../../common/units.js';
import { backupWarnings } from '../backups/standing.js';
import { freeSpaceHint } from '../disk/free-space-floor.js';
import { fullness } from '../mounts/filesystem-usage.js';
import type { Store, Volume } from '../state/store.js';

export interface Verdict {
  Health: 'ok' | 'warning' | 'degraded' | 'dead';
  Problem?: string;
}

/** Longer than any call of an engine takes when all is well. */
const STUCK_MS = 10_000;

export function healthOf(store: Store, volume: Volume, staleHolders: number): Verdict {
  const { health } = volume;
  if (health?.dead) return { Health: 'dead', Problem: health.problem };
  const fault = health?.problem ?? faultOf(store, volume, staleHolders);
  if (fault !== undefined) return { Health: 'degraded', Problem: fault };
  const warnings = [...listWarnings(store, volume), ...backupWarnings(store, volume)].filter(Boolean);
  return warnings.length > 0 ? { Health: 'warning', Problem: warnings.join('. Also, ') } : { Health: 'ok' };
}

function faultOf(store: Store, volume: Volume, staleHolders: number): string | undefined {
  const running = store.locks.current(volume.name);
  const seconds = Math.floor((Date.now() - (running?.since ?? Infinity)) / 1000);
  if (running?.brief && seconds * 1000 >= STUCK_MS) {
    return `${running.what} has been under way for ${seconds} s; check that its disk or server answers`;
  }
  if (volume.filesystem?.stopped) {
    return 'its filesystem has stopped taking writes after an error; see dmesg, mend the cause, then stop all of its containers and start them again';
  }
  if (store.disk?.stopped && volume.backend.storage?.deletes !== undefined) {
    return "the disk of tsvol's root takes no writes; see dmesg for the reason, and remount it read-write";
  }
  return staleHolders > 0 ? 'some holders have a mount that died; restart their containers' : undefined;
}

function listWarnings({ disk, layout }: Store, volume: Volume): (string | undefined)[] {
  const { backend, record, usage, snapshots, scheduleFailures = [] } = volume;
  const { unreservedBytes = 0 } = volume.filesystem ?? {};
  const isSparse = backend.sizing?.isSparse(record.options) === true;
  const diverges = snapshots.length > 0 && backend.sizing?.divergesFromSnapshots(record.options) === true;
  const shared = backend.storage?.tree !== undefined || isSparse || diverges ? disk : undefined;
  const inside = backend.sizing?.holdsSnapshots(record.options) === true && snapshots.length > 0;
  const free = inside
    ? `its snapshots (${snapshots.length}, the oldest ${snapshots[0]?.name ?? ''}) count toward that: remove some with "tsvol snapshot rm"`
    : 'free some space';
  const [own, ownInodes, under, inodesUnder] = [usage, usage?.inodes, shared, shared?.inodes].map(fullness);
  return [
    own && `it is ${own}; ${free}, or grow it with "tsvol resize"`,
    ownInodes && `its table of inodes is ${ownInodes}; delete some files, or grow it with "tsvol resize"`,
    under && `the disk under it is ${under}; ${freeSpaceHint(layout)}`,
    diverges && volume.lacksHeadroom
      ? 'its writes will soon fail, since its snapshots keep the old blocks and the disk has no new ones; free some space, or remove them with "tsvol snapshot rm"'
      : undefined,
    inodesUnder && `the table of inodes of the disk under it is ${inodesUnder}; delete some files or snapshots`,
    !isSparse && unreservedBytes >= MiB
      ? `${formatSize(unreservedBytes)} of it is not reserved, so writes fail if the disk fills; free that much, and its next mount reserves it`
      : undefined,
    ...[...scheduleFailures].map(([name, { problem }]) => `its scheduled ${name} failed: ${problem}`),
    snapshots.find(({ problem }) => problem)?.problem,
  ];
}
