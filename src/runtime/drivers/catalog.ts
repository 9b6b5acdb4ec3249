// The drivers say which volumes exist. tsrun records only which driver has a name, and whether tsrun made it.
import { mkdir, rm } from 'node:fs/promises';
import { hasCode, quote, TsvolError } from '../../common/errors.js';
import { listContainers } from '../containers/record.js';
import { type DriverOptions, parseVolumeName, volumesOf } from '../mounts/mount.js';
import { readRecord, statePath, withLock, writeRecord } from '../state.js';
import { DEFAULT_DRIVER, driverName, pluginNames } from './discovery.js';
import { connectDriver, type Driver, type DriverVolume } from './driver.js';

interface VolumeRecord {
  driver: string;
  /** Present if tsrun made the volume. The driver's time tells it from a later one that took the name. */
  made?: { at?: string; onlyFor?: string };
}

export interface Volume {
  driver: Driver;
  details: DriverVolume;
  /** Set if tsrun made it. `onlyFor` is the container it was made for, until anything else asks for it. */
  made?: { onlyFor?: string };
}

export interface VolumeRequest {
  name: string;
  driver?: string;
  options?: DriverOptions;
  /** The ID of the container that wants it. */
  user?: string;
}

/** Finds the volume, or makes it. As in Docker, the options of one that exists are not looked at. */
export function ensureVolume({ name, driver: given, options = {}, user }: VolumeRequest): Promise<Driver> {
  const wanted = given === undefined ? undefined : driverName(given);
  return withVolumeLock(name, async () => {
    const known = readVolumeRecord(name);
    const found = await findVolume(name, wanted);
    if (!found) {
      const driver = await connectDriver(wanted ?? DEFAULT_DRIVER);
      await driver.create(name, options);
      await saveVolumeRecord(name, {
        driver: driver.name,
        made: { at: (await driver.get(name))?.CreatedAt, onlyFor: user },
      });
      return driver;
    }
    const { driver, details, made } = found;
    if (wanted !== undefined && wanted !== driver.name) {
      throw new TsvolError('EXISTS', `volume ${name} exists with the driver ${driver.name}, not ${quote(wanted)}`, {
        hint: 'choose another name, or leave the driver out',
      });
    }
    if (known?.driver !== driver.name || (made?.onlyFor !== undefined && made.onlyFor !== user)) {
      await saveVolumeRecord(name, { driver: driver.name, made: made && { at: details.CreatedAt } });
    }
    return driver;
  });
}

/** Asks the driver on record, then `wanted`, then the rest. Those two must be running, or else the default one. */
export async function findVolume(name: string, wanted?: string): Promise<Volume | undefined> {
  const record = readVolumeRecord(name);
  const candidates = new Set([...(record ? [record.driver] : []), ...(wanted ? [wanted] : []), ...pluginNames()]);
  let defaultFailure: Error | undefined;
  for (const candidate of candidates) {
    try {
      const driver = await connectDriver(candidate);
      const details = await driver.get(name);
      if (!details) continue;
      const ours = record?.driver === candidate && record.made?.at === details.CreatedAt;
      return { driver, details, made: ours ? record.made : undefined };
    } catch (error) {
      if (candidate === record?.driver || candidate === wanted || !(error instanceof TsvolError)) throw error;
      if (candidate === DEFAULT_DRIVER) defaultFailure = error;
      else if (!hasCode(error, 'UNREACHABLE', 'UNSUPPORTED', 'INVALID')) throw error;
    }
  }
  if (defaultFailure && !wanted) throw defaultFailure;
  return undefined;
}

export interface Removal {
  /** A container whose reference does not count, since it is being removed. */
  leaving?: string;
  /** Decides under the volume's lock. */
  only?: (volume: Volume) => boolean;
}

/** Returns whether it was removed. Fails with NOT_FOUND, or with IN_USE while any container refers to it. */
export function removeVolume(name: string, { leaving, only }: Removal = {}): Promise<boolean> {
  return withVolumeLock(name, async () => {
    const users = (volumeUsers().get(name) ?? []).filter(({ id }) => id !== leaving).map((user) => user.name);
    if (users.length > 0) {
      throw new TsvolError('IN_USE', `volume ${name} is in use by ${users.join(', ')}`, {
        hint: 'remove those containers first, with "tsrun rm"',
      });
    }
    const volume = await findVolume(name);
    if (volume && only && !only(volume)) return false;
    await volume?.driver.remove(name);
    await rm(statePath('volumes', name), { recursive: true, force: true });
    if (!volume) throw noSuchVolume(name);
    return true;
  });
}

/** The containers that refer to each volume. It fails if a record is damaged, since that one may refer to any. */
export function volumeUsers(): Map<string, { id: string; name: string }[]> {
  const users = new Map<string, { id: string; name: string }[]>();
  for (const container of listContainers({ strict: true })) {
    for (const name of new Set(volumesOf(container.mounts).map((mount) => mount.name))) {
      users.set(name, [...(users.get(name) ?? []), container]);
    }
  }
  return users;
}

export function noSuchVolume(name: string): TsvolError {
  return new TsvolError('NOT_FOUND', `no such volume: ${name}`, { hint: 'see "tsrun volume ls"' });
}

/** Names share a fixed set of lock files, so that none ever has to be deleted. */
export function withVolumeLock<T>(name: string, work: () => Promise<T>): Promise<T> {
  const hash = Buffer.from(name).reduce((sum, byte) => (sum * 31 + byte) % 251, 0);
  return withLock(`volume-${hash}`, work);
}

export function readVolumeRecord(name: string): VolumeRecord | undefined {
  return readRecord<VolumeRecord>(statePath('volumes', parseVolumeName(name), 'volume.json'), ['driver']);
}

async function saveVolumeRecord(name: string, record: VolumeRecord): Promise<void> {
  await mkdir(statePath('volumes', name), { recursive: true });
  await writeRecord(statePath('volumes', name, 'volume.json'), record);
}
