import { stat, writeFile } from 'node:fs/promises';
import { uptime } from 'node:os';
import { join } from 'node:path';
import { untilAborted } from '../../common/deadline.js';
import { ignoring, TsvolError } from '../../common/errors.js';
import { MiB } from '../../common/units.js';
import { mountFuse } from '../../linux/fuse.js';
import { HOST_ROOT } from '../../linux/host.js';
import { mountAt } from '../../linux/mount-table.js';
import { detach, MS, unmount } from '../../linux/mount.js';
import type { Login, MountJob, ServerFacts } from '../../relay/messages.js';
import { sourceTag } from '../backend.js';
import type { Options } from '../option-kinds.js';
import type { Place } from '../place.js';
import { readIdMaps } from './id-maps.js';
import { readLastSeen, rememberDirectories, USUAL_SERVER } from './last-seen.js';
import { readLogin } from './login.js';
import { PASSED_ON, type SshfsOptions } from './options.js';
import { type RelayControl, relayOf, runRelay } from './relay-client.js';
import { parseSshcmd } from './sshcmd.js';

const READ_AHEAD_BYTES = 4 * MiB;
const EXIT_WAIT_MS = 1000;

export async function mountSshfs(place: Place<SshfsOptions>, signal: AbortSignal): Promise<void> {
  const { options, target } = place;
  const job = await describeJob(place);
  await waitForEarlierRelay(relayOf(place), job.login, signal);
  const flags =
    (options.ro ? MS.RDONLY : 0) |
    (options.noexec ? MS.NOEXEC : 0) |
    (options.sync ? MS.SYNCHRONOUS : 0) |
    (options.dirsync ? MS.DIRSYNC : 0);
  // allow_other lets in containers that do not run as root. The target's parent keeps the host's other users out.
  const kernelOptions = ['allow_other', ...(options.default_permissions ? ['default_permissions'] : [])];
  const device = await mountFuse({ source: job.source, subtype: 'sshfs', flags, options: kernelOptions }, target);
  try {
    await runRelay(place, job, signal, device.fd).finally(() => device.close());
    // The first call on the mount proves the whole chain, and ends the negotiation that would reset the read-ahead.
    await untilAborted(stat(target), signal);
    await setReadAhead(target, options.no_readahead ? 0 : (options.max_readahead ?? READ_AHEAD_BYTES));
  } catch (error) {
    await detach(target, { abort: true });
    await release(place, AbortSignal.timeout(2 * EXIT_WAIT_MS)).catch(() => undefined);
    throw error;
  }
}

export async function unmountSshfs(place: Place<SshfsOptions>, signal: AbortSignal): Promise<void> {
  const status = await relayOf(place).status(signal);
  await rememberDirectories(place.home, status?.directories);
  const removal = status?.serving ? unmount(place.target) : detach(place.target, { abort: true });
  await removal.catch(ignoring('EINVAL', 'ENOENT'));
  await release(place, signal);
}

/** The relay ends with sshfs, which is at once unless another namespace still has the mount. */
async function release(place: Place<SshfsOptions>, signal: AbortSignal): Promise<void> {
  const relay = relayOf(place);
  const status = await relay.stop({ command: 'release', home: place.home }, EXIT_WAIT_MS, signal);
  if (!status?.owedWrites) await relay.removeSocket();
}

/** Writes that an earlier mount still owes must land before any of the new one. */
async function waitForEarlierRelay(relay: RelayControl, login: Login, signal: AbortSignal): Promise<void> {
  await relay.send({ command: 'login', login, now: true }, signal);
  const status = await relay.waitWhile(({ owedWrites }) => owedWrites > 0, login.connectSeconds * 1000, signal);
  if (status?.owedWrites) {
    throw new TsvolError('UNREACHABLE', 'writes of the last container have yet to reach the server', {
      hint: status.outage?.cause ?? 'try again',
    });
  }
  await relay.removeSocket();
}

async function describeJob(place: Place<SshfsOptions>): Promise<MountJob> {
  const { options } = place;
  const [login, lastSeen] = await Promise.all([readLogin(place), readLastSeen(place.home)]);
  return {
    task: 'mount',
    login,
    path: parseSshcmd(options.sshcmd).path,
    controlSocket: relayOf(place).socket,
    source: sourceTag(place),
    sshfsOptions: sshfsOptions(options),
    outageSeconds: options.outage_timeout,
    strictChown: options.strict_chown ?? false,
    containSymlinks: options.contain_symlinks ?? true,
    followSymlinks: options.follow_symlinks ?? false,
    transformSymlinks: options.transform_symlinks ?? false,
    idMaps: await readIdMaps(options),
    daemonPid: process.pid,
    offline: factsForOfflineStart(options, login, lastSeen),
    directories: lastSeen?.directories ?? {},
  };
}

/**
 * Docker never retries a container that failed to start. So soon after a boot, when the server or the network may
 * just be late, a server that cannot be reached is an outage and not an error.
 */
function factsForOfflineStart(options: SshfsOptions, login: Login, lastSeen?: ServerFacts): ServerFacts | undefined {
  const mayWait = options.delay_connect ?? uptime() < options.outage_timeout;
  // A key that the relay met later would never be pinned.
  if (!mayWait || login.hops.some(({ accepted }) => accepted.length === 0)) return undefined;
  if (options.idmap === undefined) return lastSeen ?? USUAL_SERVER;
  return lastSeen?.home && lastSeen;
}

function sshfsOptions(options: SshfsOptions): string[] {
  // sshfs 3 knows neither "all" nor the nodelay workarounds.
  const workaround = options.workaround
    ?.replaceAll('all', 'rename:truncate:buflimit')
    .split(':')
    .filter((name) => !name.includes('nodelay'));
  const values: Options = { ...options, workaround: workaround?.join(':') };
  const words = Object.keys(PASSED_ON).flatMap((key) => {
    const value = values[key];
    if (value === undefined || value === false || value === '') return [];
    return value === true ? key : `${key}=${value}`;
  });
  if (options.dir_cache === false) words.push('dir_cache=no');
  return words;
}

/** The kernel's 128 KiB would let a reader have only that much on its way. Reads are merely slower if this fails. */
async function setReadAhead(target: string, bytes: number): Promise<void> {
  const device = mountAt(target)?.device ?? '';
  const setting = join(HOST_ROOT, 'sys/class/bdi', device, 'read_ahead_kb');
  await writeFile(setting, String(bytes >> 10), { flag: 'r+' }).catch(ignoring('ENOENT', 'EROFS', 'EACCES', 'EPERM'));
}
