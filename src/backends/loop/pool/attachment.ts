/**
 * This host's loop device for a pool volume. The device keeps the locked descriptor, so the lock lasts exactly as long
 * as it does, and whatever goes through it is fenced. It is found again without touching the pool, which may hang.
 */
import { constants } from 'node:fs';
import { mkdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { ignoring, TsvolError } from '../../../common/errors.js';
import { newId } from '../../../common/id.js';
import { syscall } from '../../../linux/addon.js';
import { attachLoopDevice, type LoopDevice, refuseDiscards } from '../../../linux/loop.js';
import { parseFields, withOpenFile } from '../../../linux/shared-files.js';
import type { Place } from '../../place.js';
import type { LoopOptions } from '../options.js';
import type { LockedImage } from './lock.js';

export interface Attachment {
  device: string;
  /** Tells the device from a later one of the same number. Empty before Linux 5.15. */
  sequence: string;
  image: string;
}

type Spot = Pick<Place, 'name' | 'runDirectory'>;

/** Attaches a locked image. The caller closes the device's descriptor. */
export async function attach(place: Place<LoopOptions>, { fd, image }: Omit<LockedImage, 'pool'>): Promise<LoopDevice> {
  const device = await attachLoopDevice(fd, image, false);
  try {
    if (!place.options.sparse) await refuseDiscards(device);
    await saveAttachment(place, { device: device.path, sequence: await readAttribute(device.path, 'diskseq'), image });
    return device;
  } catch (error) {
    await syscall('closeFile', device.fd);
    throw error;
  }
}

export async function saveAttachment(place: Spot, attachment: Attachment): Promise<void> {
  await mkdir(dirname(fileOf(place)), { recursive: true, mode: 0o700 });
  const draft = join(dirname(fileOf(place)), `.${newId()}`);
  await writeFile(draft, JSON.stringify(attachment), { mode: 0o600 });
  await rename(draft, fileOf(place));
}

export async function findAttachment(place: Spot): Promise<Attachment | undefined> {
  const { device, sequence, image } = parseFields(await readFile(fileOf(place), 'utf8').catch(ignoring('ENOENT')));
  if (typeof device !== 'string' || typeof sequence !== 'string' || typeof image !== 'string') return undefined;
  const isSame =
    (await readAttribute(device, 'loop/backing_file')).includes(basename(image)) &&
    (await readAttribute(device, 'diskseq')) === sequence;
  return isSame ? { device, sequence, image } : undefined;
}

/** Runs `use` while the volume's device cannot go, or runs `otherwise` if it has none. */
export async function withAttachment<T>(
  place: Spot,
  use: (attachment: Attachment, fd: number) => Promise<T>,
  otherwise: () => Promise<T> = notAttached,
): Promise<T> {
  const found = await findAttachment(place);
  const opened =
    found && (await syscall('openFile', found.device, constants.O_RDONLY).catch(ignoring('ENXIO', 'ENOENT')));
  if (!opened) return otherwise();
  try {
    // It may have been detached before it was opened.
    if ((await findAttachment(place))?.device === found.device) return await use(found, opened[0]);
  } finally {
    await syscall('closeFile', opened[0]);
  }
  return otherwise();
}

/** Whether a filesystem or a tool has the device, in whichever namespace. */
export function isClaimed({ device }: Attachment): Promise<boolean> {
  return withOpenFile(device, constants.O_RDONLY | constants.O_EXCL, () => Promise.resolve(false)).catch(
    (error: unknown) => {
      ignoring('EBUSY')(error);
      return true;
    },
  );
}

export async function forgetIfDetached(place: Spot): Promise<void> {
  if (!(await findAttachment(place))) await rm(fileOf(place), { force: true });
}

/** By device, so that a pool that hangs costs one thread for each. */
const probes = new Map<string, Promise<boolean>>();

/** Whether the device still reaches its image. It does not once the lock has gone to another host. */
export function isAlive({ device }: Attachment): Promise<boolean> {
  const probe =
    probes.get(device) ??
    syscall('readFirstBlock', device)
      .then(
        () => true,
        (error: unknown) => {
          if ((error as NodeJS.ErrnoException).syscall !== 'read') throw error;
          return false;
        },
      )
      .finally(() => probes.delete(device));
  probes.set(device, probe);
  return probe;
}

/** Proves that no other host has had the volume since it was attached. */
export async function requireAlive(attachment: Attachment): Promise<void> {
  // A probe that began earlier proves nothing about now.
  await probes.get(attachment.device);
  if (!(await isAlive(attachment))) throw fenced();
}

export function fenced(): TsvolError {
  return new TsvolError('UNREACHABLE', 'this host has lost its lock in the pool, or the pool fails to read', {
    hint: 'nothing more is written from here; stop its containers on this host, and with CephFS mount the pool again',
  });
}

function notAttached(): Promise<never> {
  return Promise.reject(new TsvolError('FAILED', 'this host does not have it', { hint: 'try again' }));
}

async function readAttribute(device: string, name: string): Promise<string> {
  return (await readFile(join('/sys/block', basename(device), name), 'utf8').catch(ignoring('ENOENT', 'ENODEV'))) ?? '';
}

function fileOf({ runDirectory, name }: Spot): string {
  return join(runDirectory, 'pooled', name);
}
