// A container is a directory with a record. Only the process that holds the directory's lock changes either.
import { quote, TsvolError } from '../../common/errors.js';
import type { ImageConfig } from '../images/store.js';
import type { Mount } from '../mounts/mount.js';
import { warn } from '../output.js';
import { namesIn, readRecord, statePath, writeRecord } from '../state.js';

export interface Limits {
  memory?: number;
  cpus?: number;
  pids?: number;
}

export interface Container {
  id: string;
  name: string;
  createdAt: string;
  /** As the user wrote it. */
  image: string;
  imageId: string;
  layers: string[];
  /** The image's configuration with the flags applied. */
  config: ImageConfig;
  mounts: Mount[];
  limits: Limits;
  network: 'none' | 'host';
  hostname?: string;
  readOnly: boolean;
  interactive: boolean;
  tty: boolean;
  autoRemove: boolean;

  /** `created` lasts only until the first start, which the same command makes. */
  status: 'created' | 'running' | 'exited';
  /** Set before anything is mounted for it, and cleared once everything is released. */
  held: boolean;
  exitCode: number;
  startedAt?: string;
  finishedAt?: string;
}

/** Docker's code for a container whose end nobody saw. */
export const UNKNOWN_EXIT = 255;

export function containerPath(id: string, ...names: string[]): string {
  return statePath('containers', id, ...names);
}

export function readContainer(id: string): Container | undefined {
  const fields = ['id', 'name', 'createdAt', 'layers', 'config', 'mounts', 'limits', 'status'] as const;
  return readRecord<Container>(containerPath(id, 'container.json'), [...fields]);
}

export function saveContainer(container: Container, directory = containerPath(container.id)): Promise<void> {
  return writeRecord(`${directory}/container.json`, container);
}

const reported = new Set<string>();

/** The newest first. A record that cannot be read is reported once and passed over, unless `strict`. */
export function listContainers({ strict = false } = {}): Container[] {
  const containers = namesIn('containers').flatMap((id) => {
    try {
      return readContainer(id) ?? [];
    } catch (error) {
      if (!(error instanceof TsvolError)) throw error;
      const hint = error.code === 'DAMAGED' ? `repair it, or run "tsrun rm -f ${id}"` : error.hint;
      const failure = new TsvolError(error.code, error.message, { hint });
      if (strict) throw failure;
      if (!reported.has(id)) warn(failure);
      reported.add(id);
      return [];
    }
  });
  return containers.sort((one, other) => (one.createdAt < other.createdAt ? 1 : -1));
}

/** By name, or by a prefix of its ID. */
export function findContainer(reference: string): Container {
  const containers = listContainers();
  const named = containers.find(({ name }) => name === reference.replace(/^\//, ''));
  const [match, another] = named ? [named] : containers.filter(({ id }) => reference && id.startsWith(reference));
  if (another) {
    throw new TsvolError('INVALID', `${reference} begins the IDs of several containers`, { hint: 'give more of it' });
  }
  if (!match) throw noSuchContainer(reference);
  return match;
}

export function noSuchContainer(reference: string): TsvolError {
  return new TsvolError('NOT_FOUND', `no such container: ${quote(reference)}`, { hint: 'see "tsrun ps -a"' });
}

export function commandOf({ config }: Pick<Container, 'config'>): string[] {
  return [...(config.Entrypoint ?? []), ...(config.Cmd ?? [])];
}
