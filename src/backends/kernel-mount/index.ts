import { stat } from 'node:fs/promises';
import { type ErrorCode, hasCode, quote, TsvolError } from '../../common/errors.js';
import { bindsOf, type MountMatcher, NOWHERE } from '../../linux/mount-table.js';
import { mount, requireMountPrivilege } from '../../linux/mount.js';
import { describeProcess, readAllMounts } from '../../linux/processes.js';
import { unmountTree } from '../../linux/unmount-tree.js';
import { type Backend, taggedFootprint } from '../backend.js';
import { text } from '../option-kinds.js';
import type { Place } from '../place.js';
import { requireHostDirectory } from '../shared/host-directory.js';
import { usesCredentialsFile, withCredentials } from './credentials.js';
import { describeMount, findBlockDevice } from './describe-mount.js';
import { mountOptions, parseMountOptions } from './mount-options.js';
import { serverProblem, stopProbe } from './probe.js';
import { deviceKind, type KernelMountOptions, settle } from './settings.js';

/** Whatever mount(2) can mount, written as for Docker's `local` driver. The data is the user's, and is never deleted. */
export const kernelMount: Backend<KernelMountOptions> = {
  name: 'mount',
  options: {
    table: { type: text, device: { schema: { type: 'string' }, decode: (given) => given }, o: mountOptions },
    chosenBy: ['device'],
    // As in Docker's local driver, `type` names a filesystem. Only "overlay" is also the name of a backend.
    claimsType: (type, { keys, isBackendName }) =>
      type === 'tmpfs' || (keys.has('device') && (type === 'overlay' || !isBackendName)),
    required: ['type', 'device'],
    settle,
    // The release would hand the word to the kernel, and so log in as a guest.
    formatFor: (options) => (usesCredentialsFile(options) ? 2 : 1),
  },

  checkHost: () => Promise.resolve().then(requireMountPrivilege),

  /** A mistyped path is refused now, before Docker records it. A server need not be up until the first mount. */
  async create(place) {
    if (deviceKind(place.options) === 'network') await withCredentials(parseMountOptions(place.options.o).words);
    else await describeMount(place);
  },

  async mount(place, signal) {
    // What is known of an earlier mount here is out of date.
    await stopProbe(place.target);
    const spec = await describeMount(place);
    if (spec.type === 'overlay') await refuseSecondMount(place);
    signal.throwIfAborted();
    await mount(spec, place.target).catch((error: unknown) => Promise.reject(explain(error, place.options)));
  },

  async unmount({ target }) {
    await stopProbe(target);
    await unmountTree(target);
  },

  supervision: {
    health: ({ options, target }) =>
      Promise.resolve({ problem: deviceKind(options) === 'network' ? serverProblem(target) : undefined }),
  },

  footprint: (place) => footprint(place).catch((error: unknown) => nowhereIfGone(error)),
};

async function footprint(place: Place<KernelMountOptions>): Promise<MountMatcher> {
  const { device } = place.options;
  switch (deviceKind(place.options)) {
    case 'bind':
      return bindsOf(await requireHostDirectory('device', device, place.root));
    case 'label':
      return taggedFootprint(place);
    case 'block': {
      const source = await findBlockDevice(device);
      const { rdev } = await stat(source);
      const number = `${(rdev >>> 8) & 0xfff}:${(rdev & 0xff) | ((rdev >>> 12) & 0xfff00)}`;
      // btrfs shows a number of its own, not its device's.
      return (entry) => entry.device === number || entry.source === source;
    }
    default:
      return (entry) => entry.source === device;
  }
}

/** Two mounts of one upper directory corrupt it, and a container's mount outlives a disabled plugin. */
async function refuseSecondMount(place: Place<KernelMountOptions>): Promise<void> {
  const live = (await readAllMounts()).find(await taggedFootprint(place));
  if (!live) return;
  throw new TsvolError('IN_USE', `${await describeProcess(live.pid)} still has an earlier mount of this overlay`, {
    hint: 'stop the containers that use the volume, then start them again',
  });
}

function nowhereIfGone(error: unknown): MountMatcher {
  if (!hasCode(error, 'INVALID')) throw error;
  return NOWHERE;
}

const FAILURES: [errnos: string[], code: ErrorCode, cause: string, hint: string][] = [
  [['EINVAL'], 'INVALID', 'the kernel refused the type or an option', '"dmesg" on the host says which'],
  [['EACCES', 'EPERM'], 'FAILED', 'access was denied', 'check the login, or what the server exports'],
  [['EBUSY'], 'IN_USE', 'it is in use in another way', 'unmount it elsewhere, or mount it alike (ro or rw)'],
  [['ENOENT'], 'NOT_FOUND', 'it does not exist', 'check the device'],
  [
    ['ECONNREFUSED', 'ETIMEDOUT', 'EHOSTUNREACH', 'EHOSTDOWN', 'ENETUNREACH', 'EINPROGRESS'],
    'UNREACHABLE',
    'the server does not answer',
    'check its address, and the protocol version in o=vers=',
  ],
];

function explain(error: unknown, { type, device }: KernelMountOptions): Error {
  const known = FAILURES.find(([errnos]) => hasCode(error, ...errnos));
  if (!known) return error as Error;
  const [, code, cause, hint] = known;
  const errno = (error as NodeJS.ErrnoException).code ?? '';
  return new TsvolError(code, `cannot mount ${quote(device)} as ${type}: ${cause} (${errno})`, { hint, cause: error });
}
