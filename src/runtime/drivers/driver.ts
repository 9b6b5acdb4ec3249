import { isAbsolute } from 'node:path';
import { callJson, type Endpoint } from '../../client/http.js';
import { withDeadline } from '../../common/deadline.js';
import { hasCode, quote, TsvolError } from '../../common/errors.js';
import type { DriverOptions } from '../mounts/mount.js';
import { findEndpoint } from './discovery.js';
import { hostPathOf } from './managed-path.js';

/** A volume as its driver describes it. */
export interface DriverVolume {
  Name: string;
  Mountpoint?: string;
  CreatedAt?: string;
  Status?: Record<string, unknown>;
}

interface Reply {
  Implements?: string[] | null;
  Volume?: DriverVolume | null;
  Volumes?: DriverVolume[] | null;
  Mountpoint?: string;
}

/** Docker's deadlines. */
const SLOW_CALL_MS = 120_000;
const CALL_MS = 60_000;

const ACCEPT = 'application/vnd.docker.plugins.v1.2+json';

const connected = new Map<string, Driver>();

/** Fails with UNREACHABLE if the driver is not running, and with UNSUPPORTED if it is some other kind of plugin. */
export async function connectDriver(name: string): Promise<Driver> {
  let driver = connected.get(name);
  if (!driver) {
    driver = new Driver(name, await findEndpoint(name));
    await driver.activate();
    connected.set(name, driver);
  }
  return driver;
}

/** The client's side of the VolumeDriver protocol. A refusal by the driver has the code FAILED. */
export class Driver {
  constructor(
    readonly name: string,
    private readonly endpoint: Endpoint,
  ) {}

  async activate(): Promise<void> {
    if ((await this.call('Plugin.Activate', {})).Implements?.includes('VolumeDriver')) return;
    throw new TsvolError('UNSUPPORTED', `the plugin ${this.name} is not a volume driver`, { hint: 'name another' });
  }

  /** The protocol has no "not found", and taking any error for it could pass an old volume off as new. List decides. */
  async get(Name: string): Promise<DriverVolume | undefined> {
    try {
      return (await this.call('VolumeDriver.Get', { Name })).Volume ?? undefined;
    } catch (error) {
      if (!hasCode(error, 'FAILED') || (await this.list()).some((volume) => volume.Name === Name)) throw error;
      return undefined;
    }
  }

  async list(): Promise<DriverVolume[]> {
    return (await this.call('VolumeDriver.List', {})).Volumes ?? [];
  }

  async create(Name: string, Opts: DriverOptions): Promise<void> {
    await this.call('VolumeDriver.Create', { Name, Opts }, SLOW_CALL_MS);
  }

  async remove(Name: string): Promise<void> {
    await this.call('VolumeDriver.Remove', { Name });
  }

  /** Returns the volume's path on the host. */
  async mount(Name: string, ID: string): Promise<string> {
    const { Mountpoint = '' } = await this.call('VolumeDriver.Mount', { Name, ID }, SLOW_CALL_MS);
    if (isAbsolute(Mountpoint)) return this.hostPath(Mountpoint);
    throw new TsvolError('INVALID', `${this.name} gave ${quote(Mountpoint)} as the mount point of ${Name}`, {
      hint: "see the driver's log",
    });
  }

  async unmount(Name: string, ID: string): Promise<void> {
    await this.call('VolumeDriver.Unmount', { Name, ID });
  }

  hostPath(path: string): Promise<string> {
    return hostPathOf(path, this.endpoint.socketPath);
  }

  private async call(method: string, body: object, ms = CALL_MS): Promise<Reply> {
    // A connection for each call: one kept while a container runs would be stale after the driver restarts.
    const endpoint = { ...this.endpoint, headers: { Accept: ACCEPT, Connection: 'close' } };
    const deadline = { what: `${method} on ${this.name}`, ms, hint: "see the driver's log" };
    try {
      return (await withDeadline(deadline, (signal) => callJson(endpoint, `/${method}`, body, { signal }))) ?? {};
    } catch (cause) {
      if (!(cause instanceof TsvolError) || cause.code === 'TIMEOUT') throw cause;
      const hint = cause.code === 'UNREACHABLE' ? 'start the driver' : undefined;
      throw new TsvolError(cause.code, `driver ${this.name}: ${cause.message}`, { hint, cause });
    }
  }
}

/** A container may outlive its driver's address, as when tsvol changes from host daemon to managed plugin. */
export function forgetDrivers(): void {
  connected.clear();
}
