import { hostname } from 'node:os';
import { commandOf, type Container } from '../containers/record.js';
import { rootfsOf } from '../containers/rootfs.js';
import { invalid, splitPair } from '../mounts/mount.js';
import { shortId } from '../state.js';
import { resolveUser } from './user.js';

/** Docker's default set. */
const CAPABILITIES = [
  ...['AUDIT_WRITE', 'CHOWN', 'DAC_OVERRIDE', 'FOWNER', 'FSETID', 'KILL', 'MKNOD', 'NET_BIND_SERVICE', 'NET_RAW'],
  ...['SETFCAP', 'SETGID', 'SETPCAP', 'SETUID', 'SYS_CHROOT'],
].map((name) => `CAP_${name}`);

const DEFAULT_PATH = 'PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';

/** The `process` of an OCI configuration. The container's root must be mounted. runc adds HOME. */
export async function processSpec(container: Container): Promise<object> {
  const { id, config, tty } = container;
  const defaults = [DEFAULT_PATH, `HOSTNAME=${hostnameOf(container)}`, ...(tty ? ['TERM=xterm'] : [])];
  const user = await resolveUser(rootfsOf(id), config.User ?? '');
  const granted = user.uid === 0 ? CAPABILITIES : [];
  return {
    terminal: tty,
    user,
    args: commandOf(container),
    env: mergeEnvironment([...defaults, ...(config.Env ?? [])], []),
    cwd: config.WorkingDir ?? '/',
    capabilities: { bounding: CAPABILITIES, effective: granted, permitted: granted },
  };
}

export function hostnameOf({ id, network, hostname: given }: Container): string {
  return given ?? (network === 'host' ? hostname() : shortId(id));
}

/** Applies `-e` flags. A bare name takes the caller's value, the only way in for the host's environment. */
export function mergeEnvironment(base: string[], flags: string[]): string[] {
  const merged = new Map(base.map(splitPair));
  for (const [name, value] of flags.map(splitPair)) {
    if (name === '') throw invalid('-e has a variable with no name', 'write -e NAME=VALUE');
    merged.set(name, value ?? process.env[name]);
  }
  return [...merged].flatMap(([name, value]) => (value === undefined ? [] : `${name}=${value}`));
}
