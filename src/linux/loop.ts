import { type FileHandle, open, readFile, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describeError, ignoring, TsvolError } from '../common/errors.js';
import { syscall } from './addon.js';
import { tryLock } from './flock.js';
import { HOST_ROOT } from './host.js';

export interface LoopDevice {
  path: string;
  fd: number;
}

const RETRY_MS = 5;

/**
 * Runs `use` with the image's one loop device, attaching it if it has none. Whatever is mounted meanwhile keeps the
 * device, which detaches by itself with its last user.
 *
 * Two devices on one image would corrupt it. So the image is locked through the descriptor that the device holds,
 * and the lock lasts exactly as long as the device, through crashes and across namespaces.
 */
export async function withLoopDevice<T>(
  image: string,
  { readOnly = false, signal }: { readOnly?: boolean; signal: AbortSignal },
  use: (device: LoopDevice) => Promise<T>,
): Promise<T> {
  const device = await findOrAttach(image, readOnly, signal);
  try {
    return await use(device);
  } finally {
    await syscall('loopDetach', device.fd, device.path);
  }
}

/**
 * Makes a device ignore fstrim, which would punch holes in its image. It cannot be undone; see `removeSpentDevices`.
 * Where /sys is read-only it does nothing.
 */
export async function refuseDiscards({ path }: LoopDevice): Promise<void> {
  const limit = join(HOST_ROOT, 'sys/block', basename(path), 'queue/discard_max_bytes');
  try {
    if (Number(await readFile(limit, 'utf8')) > 0) await writeFile(limit, '0');
  } catch (error) {
    ignoring('EROFS', 'EACCES', 'ENOENT')(error);
  }
}

/** Keeps the next user of a loop device from getting one that ignores discards. What it misses goes the next time. */
export async function removeSpentDevices(): Promise<void> {
  await syscall('loopRemoveSpent').catch(() => undefined);
}

/** Opens and locks an image that no loop device has, or returns nothing. Close it to unlock. */
export async function lockIdleImage(image: string, waitMs = 0): Promise<FileHandle | undefined> {
  const end = Date.now() + waitMs;
  while (true) {
    const file = await open(image, 'r+');
    let idle = false;
    try {
      idle = (await tryLock(file, image)) && (await deviceOf(file, image)) === undefined;
      if (idle) return file;
    } finally {
      if (!idle) await file.close();
    }
    if (Date.now() >= end) return undefined;
    await sleep(RETRY_MS);
  }
}

/** The device that an image is attached to now, if any. */
export async function findLoopDevice(image: string): Promise<string | undefined> {
  const file = await open(image, 'r');
  return deviceOf(file, image).finally(() => file.close());
}

export async function requireLoopDevices(): Promise<void> {
  const control = await open('/dev/loop-control', 'r+').catch((cause: unknown) => {
    throw noLoopDevice(cause);
  });
  await control.close();
}

/** Gives an open image a new device, which shares the descriptor and any lock on it. */
export async function attachLoopDevice(file: number, image: string, readOnly: boolean): Promise<LoopDevice> {
  const [fd, number] = await syscall('loopAttach', file, image, readOnly).catch((cause: unknown) => {
    throw (cause as NodeJS.ErrnoException).syscall === 'LOOP_CONFIGURE' ? refusedImage(cause) : noLoopDevice(cause);
  });
  return { fd, path: `/dev/loop${number}` };
}

async function findOrAttach(image: string, readOnly: boolean, signal: AbortSignal): Promise<LoopDevice> {
  for (let tries = 0; ; tries++) {
    if (tries > 0) await sleep(RETRY_MS);
    signal.throwIfAborted();
    const file = await open(image, readOnly ? 'r' : 'r+');
    try {
      const locked = await tryLock(file, image);
      // A device that someone attached by hand holds no lock.
      const found = await syscall('loopFind', file.fd, image);
      if (found) return { fd: found[0], path: `/dev/loop${found[1]}` };
      // Locked with no device: one is just detaching, or a tool is at work on the image.
      if (!locked) continue;
      return await attachLoopDevice(file.fd, image, readOnly);
    } finally {
      await file.close();
    }
  }
}

async function deviceOf(file: FileHandle, image: string): Promise<string | undefined> {
  const found = await syscall('loopFind', file.fd, image);
  if (found) await syscall('loopDetach', found[0], image);
  return found && `/dev/loop${found[1]}`;
}

function noLoopDevice(cause: unknown): TsvolError {
  return new TsvolError('UNSUPPORTED', `no loop device can be had (${describeError(cause)})`, {
    hint: 'run "modprobe loop" on the host, and run tsvol as root with the host\'s /dev',
    cause,
  });
}

function refusedImage(cause: unknown): TsvolError {
  return new TsvolError(
    'UNSUPPORTED',
    `the kernel would not put the image on a loop device (${describeError(cause)})`,
    {
      hint: "loop volumes need Linux 5.8 or later, and tsvol's root on a filesystem such as ext4, xfs or btrfs",
      cause,
    },
  );
}
