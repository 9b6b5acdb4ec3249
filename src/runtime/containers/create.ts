import { existsSync, mkdirSync } from 'node:fs';
import { type FileHandle, rename } from 'node:fs/promises';
import { join, posix } from 'node:path';
import { quote, TsvolError } from '../../common/errors.js';
import { renameDurably } from '../../linux/durable.js';
import { findImage, type Image, type ImageConfig } from '../images/store.js';
import { type DriverOptions, invalid, type Mount } from '../mounts/mount.js';
import { type MountFlags, planMounts } from '../mounts/plan.js';
import { type LimitFlags, parseLimits } from '../oci/limits.js';
import { mergeEnvironment } from '../oci/process.js';
import { makeStaging } from '../staging.js';
import { randomId, shortId, statePath, withIndexLock } from '../state.js';
import { variablesOf } from './env-file.js';
import { commandOf, type Container, containerPath, listContainers, saveContainer } from './record.js';

export interface RunFlags extends MountFlags, LimitFlags {
  name?: string;
  env?: string[];
  envFile?: string[];
  hostname?: string;
  pull?: 'missing' | 'always' | 'never';
  user?: string;
  workdir?: string;
  entrypoint?: string;
  network?: string;
  readOnly?: boolean;
  interactive?: boolean;
  tty?: boolean;
  rm?: boolean;
  detach?: boolean;
}

export interface NewContainer {
  container: Container;
  lock: FileHandle;
  volumeOptions: Map<Mount, DriverOptions>;
}

/** Checks the flags and records a container, locked by this process. From here on its volumes count as in use. */
export function createContainer(imageName: string, command: string[], flags: RunFlags): Promise<NewContainer> {
  const { network = 'none' } = flags;
  if (network !== 'none' && network !== 'host')
    throw invalid(`tsrun has no network ${quote(network)}`, 'use none or host');
  const limits = parseLimits(flags);
  const hostname = flags.hostname ? parseHostname(flags.hostname) : undefined;
  return withIndexLock(async () => {
    const id = randomId();
    const image = findImage(imageName);
    const { mounts, options } = planMounts(flags, image.config.Volumes ?? []);
    const container: Container = {
      id,
      name: freeName(flags.name ?? shortId(id)),
      createdAt: new Date().toISOString(),
      ...{ image: imageName, imageId: image.id, layers: checkedLayers(image) },
      config: configure(image, command, flags),
      ...{ mounts, limits, network, hostname },
      readOnly: flags.readOnly ?? false,
      interactive: flags.interactive ?? false,
      tty: flags.tty ?? false,
      autoRemove: flags.rm ?? false,
      ...{ status: 'created', held: true, exitCode: 0 },
    };
    const { directory, lock } = await makeStaging();
    for (const name of ['upper', 'work', 'rootfs']) mkdirSync(join(directory, name));
    await saveContainer(container, directory);
    // Were the rename lost in a power cut, the writable layer would be swept away as staging.
    await (container.autoRemove ? rename : renameDurably)(directory, containerPath(id));
    return { container, lock, volumeOptions: options };
  });
}

function configure({ name, config }: Image, command: string[], flags: RunFlags): ImageConfig {
  const result: ImageConfig = {
    ...config,
    // As in Docker, another entrypoint drops the image's Cmd too.
    ...(flags.entrypoint !== undefined && { Entrypoint: flags.entrypoint ? [flags.entrypoint] : [], Cmd: [] }),
    ...(command.length > 0 && { Cmd: command }),
    Env: mergeEnvironment(config.Env ?? [], variablesOf(flags)),
    User: flags.user || config.User,
    WorkingDir: flags.workdir ? parseWorkdir(flags.workdir) : posix.join('/', config.WorkingDir ?? ''),
  };
  if (commandOf({ config: result }).length > 0) return result;
  throw invalid(`there is no command to run in ${name}`, "give one after the image's name");
}

export function parseWorkdir(text: string): string {
  if (text.startsWith('/')) return text;
  throw invalid(`the working directory ${quote(text)} is not absolute`, 'write a path that starts with "/"');
}

function parseHostname(text: string): string {
  if (/^[\w.-]{1,64}$/.test(text)) return text;
  throw invalid(`${quote(text)} is not a host name`, 'use up to 64 letters, digits and "_.-"');
}

function freeName(name: string): string {
  if (!/^[a-zA-Z0-9][a-zA-Z0-9_.-]{0,254}$/.test(name)) {
    throw invalid(`${quote(name)} is not a container name`, 'use letters, digits and "_.-"');
  }
  if (!listContainers().some((other) => other.name === name)) return name;
  throw new TsvolError('EXISTS', `the container name ${name} is in use`, {
    hint: `choose another, or run "tsrun rm ${name}"`,
  });
}

function checkedLayers({ name, layers }: Image): string[] {
  if (layers.every((layer) => existsSync(statePath('layers', layer)))) return layers;
  throw new TsvolError('DAMAGED', `a layer of ${name} is missing`, { hint: 'load or import the image again' });
}
