// What a running container holds: its root filesystem and its volumes. The caller has the container's lock.
import { hasCode, ignoring, TsvolError } from '../../common/errors.js';
import { prepareBindSource } from '../mounts/bind-source.js';
import { type VolumeMount, volumesOf } from '../mounts/mount.js';
import { pinSubpath, unpinSubpath } from '../mounts/subpath.js';
import { warn } from '../output.js';
import { randomId } from '../state.js';
import { copyUp } from '../drivers/copy-up.js';
import { DEFAULT_DRIVER } from '../drivers/discovery.js';
import { connectDriver, type Driver, forgetDrivers } from '../drivers/driver.js';
import { type Container, saveContainer } from './record.js';
import { mountRootfs, rootfsOf, unmountRootfs } from './rootfs.js';

/** Each step is recorded before it is taken, so `release` can undo it from any process. */
export async function acquire(container: Container, madeDirectories: string[] = []): Promise<void> {
  if (!container.held) await saveContainer(Object.assign(container, { held: true }));
  for (const mount of container.mounts) if (mount.type === 'bind') prepareBindSource(mount, madeDirectories);
  await mountRootfs(container);
  for (const volume of volumesOf(container.mounts)) {
    volume.source = await mountVolume(container, volume);
    if (
      volume.copy &&
      container.status === 'created' &&
      (await copyUp(rootfsOf(container.id), volume, volume.source))
    ) {
      // Docker copies under a Mount of its own, and drivers count on the next Mount to set the owner they were given.
      await unmountVolume(volume);
      volume.source = await mountVolume(container, volume);
    }
  }
}

/** Gives back all that it can, and leaves `held` set if a driver was out of reach. The caller saves the record. */
export async function release(container: Container): Promise<void> {
  await unmountRootfs(container.id);
  forgetDrivers();
  const volumes = volumesOf(container.mounts);
  for (const volume of volumes) await unmountVolume(volume).catch(ignoring('UNREACHABLE'));
  container.held = volumes.some(({ holder }) => holder !== undefined);
}

async function mountVolume(container: Container, volume: VolumeMount): Promise<string> {
  const driver = await driverOf(volume);
  volume.holder = randomId();
  await saveContainer(container);
  let mountpoint: string;
  try {
    mountpoint = await driver.mount(volume.name, volume.holder);
  } catch (error) {
    // A Mount that was refused gets no Unmount, which some drivers would count against another user.
    if (hasCode(error, 'FAILED')) volume.holder = undefined;
    throw error;
  }
  if (volume.subpath === undefined) return mountpoint;
  return pinSubpath(volume.holder, mountpoint, volume.subpath).catch((cause: unknown) => {
    if (!(cause instanceof TsvolError)) throw cause;
    throw new TsvolError(cause.code, `volume ${volume.name}: ${cause.message}`, { hint: cause.hint, cause });
  });
}

/** An Unmount that is refused is not repeated, as in Docker. One that found no driver is. */
async function unmountVolume(volume: VolumeMount): Promise<void> {
  if (volume.holder === undefined) return;
  await unpinSubpath(volume.holder);
  try {
    await (await driverOf(volume)).unmount(volume.name, volume.holder);
  } catch (error) {
    if (hasCode(error, 'UNREACHABLE')) throw error;
    warn(error);
  }
  volume.holder = volume.source = undefined;
}

function driverOf(volume: VolumeMount): Promise<Driver> {
  return connectDriver(volume.driver ?? DEFAULT_DRIVER);
}
