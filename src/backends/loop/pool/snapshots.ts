/** Snapshots of ext4 and xfs in a pool: a copy of the image in the snapshot's directory, or a reflink on a local disk. */
import { constants } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { allEnded } from '../../../common/all-ended.js';
import { ignoring, TsvolError } from '../../../common/errors.js';
import { syscall } from '../../../linux/addon.js';
import { attachLoopDevice } from '../../../linux/loop.js';
import { mount, MS } from '../../../linux/mount.js';
import { withOpenFile } from '../../../linux/shared-files.js';
import { spaceOf } from '../../../linux/space.js';
import { measureUnshared } from '../../../linux/tree/image.js';
import type { SnapshotPlace, Snapshots, SnapshotWork } from '../../snapshots.js';
import { btrfsSnapshotsBy } from '../btrfs-snapshots.js';
import { FILESYSTEMS } from '../filesystems.js';
import { copyFrozen } from '../frozen-copy.js';
import type { PoolOptions } from '../options.js';
import { snapshotsByFilesystem } from '../snapshots.js';
import { requireAlive, withAttachment } from './attachment.js';
import { imageNamed, requirePoolRoom } from './directory.js';
import { noteGrown } from './growth.js';
import { currentHold } from './hold.js';
import { mountPooled, RESTORING } from './mount.js';

const BLOCK = 4096;
const PIECE = 256 * BLOCK;

const copies: Snapshots<PoolOptions> = {
  atomic: true,

  take: (place, snapshot, capture) =>
    withAttachment(place, async (attachment) => {
      const isShared = currentHold(place)?.pool.kind !== 'local';
      const { used } = await spaceOf(place.target);
      // Images that reserve nothing would fail their writes in a pool that a copy has filled.
      if (isShared) await requirePoolRoom(snapshot.directory, used, 'free some space in the pool');
      await copyFrozen(place, { from: attachment.image, to: copyOf(snapshot), direct: isShared }, capture);
      // The copy was read by path, and is one point in time only if no other host has had the volume meanwhile.
      await requireAlive(attachment);
      return { hasParts: false };
    }),

  open: (place, snapshot, { view }) =>
    withOpenFile(copyOf(snapshot), constants.O_RDONLY, async (file) => {
      const { fs } = place.options;
      const { fd, path } = await attachLoopDevice(file, copyOf(snapshot), true);
      await mount({ source: path, type: fs, flags: MS.RDONLY, data: FILESYSTEMS[fs].snapshotData }, view).finally(() =>
        syscall('closeFile', fd),
      );
      return join(view, 'data');
    }),

  /** In place and through the device: the lock is on the image, and a rename is not fenced. */
  restore: (place, snapshot, work) =>
    withAttachment(place, async ({ device, image }) => {
      const from = await open(copyOf(snapshot), 'r');
      try {
        const to = await open(device, constants.O_RDWR | constants.O_EXCL).catch(explainBusy);
        try {
          work.signal.throwIfAborted();
          // The snapshot may be from before a resize, or from while one was pending.
          await noteGrown(dirname(image), { bytes: 0 });
          await overwrite(from, to, basename(snapshot.directory), work);
        } finally {
          await to.close();
        }
      } finally {
        await from.close();
      }
    }),

  costs: (_, snapshots) => measureUnshared(snapshots.map(copyOf), 2000),
};

export const pooledSnapshots = snapshotsByFilesystem<PoolOptions>(btrfsSnapshotsBy(mountPooled), copies);

/** Until it is done, the first block says so, and no host mounts the volume. So it does not stop for a caller who leaves. */
async function overwrite(from: FileHandle, to: FileHandle, name: string, { progress }: SnapshotWork): Promise<void> {
  const { size } = await from.stat();
  const [wanted, present, first] = [Buffer.alloc(PIECE), Buffer.alloc(PIECE), Buffer.alloc(BLOCK)];
  const notice = Buffer.alloc(BLOCK);
  notice.write(RESTORING + name);
  await readFully(from, first, 0);
  await writeFully(to, notice, 0);
  await to.sync();
  for (let at = BLOCK; at < size; at += PIECE) {
    const [one, other] = [wanted, present].map((buffer) => buffer.subarray(0, size - at)) as [Buffer, Buffer];
    await allEnded([readFully(from, one, at), readFully(to, other, at)]);
    // What is the same is not written, so that holes stay holes.
    if (!one.equals(other)) await writeFully(to, one, at);
    progress.bytes += one.length;
  }
  await to.sync();
  await writeFully(to, first, 0);
  await to.sync();
}

async function readFully(file: FileHandle, buffer: Buffer, position: number): Promise<void> {
  const { bytesRead } = await file.read(buffer, 0, buffer.length, position);
  if (bytesRead < buffer.length) throw new TsvolError('DAMAGED', 'the image or its snapshot is cut short');
}

async function writeFully(file: FileHandle, buffer: Buffer, position: number): Promise<void> {
  const { bytesWritten } = await file.write(buffer, 0, buffer.length, position);
  if (bytesWritten < buffer.length) throw new TsvolError('DAMAGED', 'the image is shorter than its snapshot');
}

function explainBusy(cause: unknown): never {
  ignoring('EBUSY')(cause);
  throw new TsvolError('IN_USE', 'it is still mounted in some namespace of this host', {
    hint: 'stop its users first',
  });
}

function copyOf({ id, directory }: SnapshotPlace): string {
  return imageNamed(directory, id);
}
