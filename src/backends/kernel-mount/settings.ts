import { quote, TsvolError } from '../../common/errors.js';
import { MS } from '../../linux/mount.js';
import { hostPath } from '../option-kinds.js';
import { credentialsFileIn } from './credentials.js';
import { parseMountOptions } from './mount-options.js';
import { isCifsType, isNetworkType, serverOf } from './network.js';
import { absolutePathCure } from './relative-path.js';

export type KernelMountOptions = { type: string; device: string; o?: string };

/** What `device` is: a host directory, a server's share, a mere label, a block device, or the filesystem's affair. */
export type DeviceKind = 'bind' | 'network' | 'label' | 'block' | 'other';

export function deviceKind({ type, device, o }: KernelMountOptions): DeviceKind {
  if (parseMountOptions(o).flags & MS.BIND) return 'bind';
  if (isNetworkType(type)) return 'network';
  if (['tmpfs', 'ramfs', 'overlay'].includes(type)) return 'label';
  return device.startsWith('/') && !['9p', 'virtiofs'].includes(type) ? 'block' : 'other';
}

export function settle(given: Partial<KernelMountOptions>): KernelMountOptions {
  const type = given.type?.toLowerCase() ?? '';
  const device = given.device ?? '';
  const { flags, words } = parseMountOptions(given.o);
  const o = given.o ? { o: given.o } : {};
  const refused = words.find(
    (word) =>
      /^(remount|r?unbindable|loop)$/.test(word) || (credentialsFileIn(word) !== undefined && !isCifsType(type)),
  );
  if (refused !== undefined) throw refusal(refused);

  if (flags & MS.BIND || type === 'bind') {
    const bind = flags & MS.BIND ? o : { o: given.o ? `bind,${given.o}` : 'bind' };
    return { type: 'none', device: bindSource(required(device)), ...bind };
  }
  if (['', 'none', 'auto'].includes(type)) {
    throw new TsvolError('INVALID', 'the type of filesystem is not given', {
      hint: 'add o=bind for a directory, or name it, like type=ext4 or type=nfs',
    });
  }
  const kind = deviceKind({ type, device });
  if (kind === 'label') return { type, device: type, ...o };
  if (kind === 'network') serverOf(type, required(device).trim(), words);
  return { type, device: byLabel(required(device).trim()), ...o };
}

function bindSource(device: string): string {
  if (device.startsWith('/')) return hostPath.decode(device);
  throw new TsvolError('INVALID', `device ${quote(device)} is not an absolute path`, {
    hint: absolutePathCure('device', device.trim()),
  });
}

function required(device: string): string {
  if (device.trim() !== '') return device;
  throw new TsvolError('INVALID', 'the option device is missing', {
    hint: "give device= a directory, a block device or a share; tsvol's own types are dir, overlay, loop and sshfs",
  });
}

/** fstab's `UUID=...` and `LABEL=...` are udev's links. */
function byLabel(device: string): string {
  return device.replace(/^((?:PART)?(?:UUID|LABEL))=/, (_, tag: string) => `/dev/disk/by-${tag.toLowerCase()}/`);
}

function refusal(word: string): TsvolError {
  const hint = word.startsWith('cred')
    ? 'only type=cifs reads a credentials file'
    : word === 'loop'
      ? 'attach the image with losetup and give that device, or let tsvol make an image with size='
      : 'leave it out';
  return new TsvolError('INVALID', `${quote(word)} cannot be used in o`, { hint });
}
