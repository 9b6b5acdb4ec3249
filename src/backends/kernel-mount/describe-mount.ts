import { stat } from 'node:fs/promises';
import { ignoring, quote, TsvolError } from '../../common/errors.js';
import { HOST_ROOT, resolveHostPath } from '../../linux/host.js';
import { type MountSpec, MS } from '../../linux/mount.js';
import { escapePath } from '../../linux/overlay.js';
import { sourceTag } from '../backend.js';
import { hostPath } from '../option-kinds.js';
import type { Place } from '../place.js';
import { requireHostDirectory } from '../shared/host-directory.js';
import { withCredentials } from './credentials.js';
import { parseMountOptions } from './mount-options.js';
import { serverOf, withAddress } from './network.js';
import { deviceKind, type KernelMountOptions } from './settings.js';

/**
 * The managed plugin sees the host through a slave mount, so nothing that it does to a bind reaches the source.
 * Its binds must also keep their propagation, or unmounting them would miss the copies that Docker has.
 */
const BINDS_ARE_SLAVES = HOST_ROOT !== '/';

/** The arguments of mount(2) for a volume, with host paths and server names resolved. */
export async function describeMount(place: Place<KernelMountOptions>): Promise<MountSpec> {
  const { type, device, o } = place.options;
  const { flags, words } = parseMountOptions(o);
  switch (deviceKind(place.options)) {
    case 'bind':
      return { source: await requireHostDirectory('device', device, place.root), type, flags: bindFlags(flags) };
    case 'network': {
      const data = await withAddress(serverOf(type, device, words), await withCredentials(words));
      return { source: device, type, flags, data: data.join(',') };
    }
    case 'label': {
      const data = type === 'overlay' ? await Promise.all(words.map((word) => resolveLayers(word, place.root))) : words;
      return { source: sourceTag(place), type, flags, data: data.join(',') };
    }
    case 'block':
      return { source: await findBlockDevice(device), type, flags, data: words.join(',') };
    case 'other':
      return { source: device, type, flags, data: words.join(',') };
  }
}

export async function findBlockDevice(path: string): Promise<string> {
  const real = await resolveHostPath(path).catch(ignoring('ENOENT', 'ENOTDIR'));
  if (real !== undefined && (await stat(real)).isBlockDevice()) return real;
  throw new TsvolError('INVALID', `device ${quote(path)} is not a block device of the host`, {
    hint: 'give one that "lsblk" lists, or add o=bind for a directory',
  });
}

function bindFlags(flags: number): number {
  if (BINDS_ARE_SLAVES) return flags & ~(MS.PRIVATE | MS.SLAVE | MS.SHARED);
  // As a peer of its source, the bind would pass an unmount below it on to the host.
  return flags & (MS.PRIVATE | MS.SHARED) ? flags : flags | MS.SLAVE;
}

/** An overlay names host directories in its options. */
async function resolveLayers(word: string, root: string): Promise<string> {
  const [, key, list] = /^(lowerdir|upperdir|workdir)=(.*)$/s.exec(word) ?? [];
  if (key === undefined || list === undefined) return word;
  const paths = list.split(/(?<!\\):/).map((path) => hostPath.decode(path.replace(/\\(.)/gs, '$1')));
  const real = await Promise.all(paths.map((path) => requireHostDirectory(key, path, root)));
  return `${key}=${real.map(escapePath).join(':')}`;
}
