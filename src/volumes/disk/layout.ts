import { createHash } from 'node:crypto';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { layersIn } from '../../backends/shared/layers.js';
import { hasCode } from '../../common/errors.js';
import { asHostPath, resolveFutureHostPath } from '../../linux/host.js';

/** Where everything is, as real paths of this process. */
export interface Layout {
  root: string;
  volumes: string;
  staging: string;
  trash: string;
  layers: string;
  /** Stands for the root in paths outside it. */
  key: string;
  /** The names of the volumes, kept off the root's disk for the day that it is missing. */
  known: string;
  /** State that ends with the boot. */
  run: string;
  holders: string;
  /** Mounts that tsvol makes for its own work. */
  views: string;
  /** Mounts that it hands out. */
  mounts: string;
  /** Clients see only what is under `mounts`, so even a plain directory must be mounted there. */
  confined: boolean;
}

/** `root` is a host path. `mountsUnder` is the managed plugin's propagated mount. */
export async function planLayout(root: string, mountsUnder?: string): Promise<Layout> {
  // From the path as given, since a symlink to a missing disk cannot be resolved.
  const key = createHash('sha256').update(root).digest('hex').slice(0, 12);
  const real = await resolveFutureHostPath(root);
  const run = await chooseRunDirectory(real, key);
  const layout = {
    root: real,
    volumes: join(real, 'volumes'),
    staging: join(real, 'staging'),
    trash: join(real, 'trash'),
    layers: layersIn(real),
    key,
    known: await resolveFutureHostPath(join('/var/lib/tsvol.known', key)),
    run,
    holders: join(run, 'holders'),
    views: join(run, 'views'),
    mounts: join(mountsUnder === undefined ? run : join(mountsUnder, key), 'mounts'),
    confined: mountsUnder !== undefined,
  };
  for (const directory of [layout.holders, layout.views, layout.mounts]) {
    await mkdir(directory, { recursive: true, mode: 0o700 });
  }
  return layout;
}

/** Whether a mount point, in whichever namespace, is one of tsvol's own or a copy of one, and so no sign of a user. */
export function isOwnMountPoint(layout: Layout, target: string): boolean {
  return new RegExp(`/${layout.key}/(mounts/[^/]+|views/[^/]+(/data)?)$`).test(target);
}

export function homeOf(layout: Layout, name: string): string {
  return join(layout.volumes, name);
}

/** A volume's directory as a user would type it. */
export function shownHomeOf(layout: Layout, name: string): string {
  return asHostPath(homeOf(layout, name));
}

/** A daemon without privileges cannot write to /run. */
async function chooseRunDirectory(root: string, key: string): Promise<string> {
  try {
    const shared = await resolveFutureHostPath(join('/run/tsvol', key));
    await mkdir(shared, { recursive: true, mode: 0o700 });
    return shared;
  } catch (error) {
    if (!hasCode(error, 'EACCES', 'EPERM', 'EROFS')) throw error;
    return join(root, 'run', key);
  }
}
