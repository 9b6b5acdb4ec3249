// Writes the OCI bundle: config.json and the three files of /etc, beside the mounted rootfs.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { type Container, containerPath } from '../containers/record.js';
import { rootfsOf } from '../containers/rootfs.js';
import type { Mount } from '../mounts/mount.js';
import { hasCgroupsV2, resourcesSpec } from './limits.js';
import { hostnameOf, processSpec } from './process.js';
import { seccompSpec } from './seccomp.js';

interface OciMount {
  destination: string;
  type: string;
  source: string;
  options: string[];
}

const INERT = ['nosuid', 'noexec', 'nodev'];

const SYSTEM_MOUNTS: OciMount[] = [
  virtual('/proc', 'proc', ...INERT),
  virtual('/dev', 'tmpfs', 'nosuid', 'strictatime', 'mode=755', 'size=65536k'),
  virtual('/dev/pts', 'devpts', 'nosuid', 'noexec', 'newinstance', 'ptmxmode=0666', 'mode=0620', 'gid=5'),
  virtual('/dev/shm', 'tmpfs', ...INERT, 'mode=1777', 'size=65536k'),
  virtual('/dev/mqueue', 'mqueue', ...INERT),
  virtual('/sys', 'sysfs', ...INERT, 'ro'),
  virtual('/sys/fs/cgroup', 'cgroup', ...INERT, 'ro'),
];

const MASKED_PATHS = [
  ...['acpi', 'asound', 'interrupts', 'kcore', 'keys', 'latency_stats', 'sched_debug', 'scsi'],
  ...['timer_list', 'timer_stats'],
]
  .map((name) => `/proc/${name}`)
  .concat('/sys/firmware', '/sys/devices/virtual/powercap');
const READ_ONLY_PATHS = ['bus', 'fs', 'irq', 'sys', 'sysrq-trigger'].map((name) => `/proc/${name}`);

export async function writeBundle(container: Container): Promise<void> {
  const { id, network, mounts } = container;
  const own = [...SYSTEM_MOUNTS, ...writeEtcFiles(container)];
  const replaced = ({ destination }: OciMount): boolean =>
    mounts.some((mount) => [destination, destination.startsWith('/dev/') && '/dev'].includes(mount.destination));
  const all = [...own.filter((mount) => !replaced(mount)), ...mounts.map(toOciMount)];
  const namespaces = ['pid', 'mount', 'uts', 'ipc', network === 'none' && 'network', hasCgroupsV2() && 'cgroup'];
  const config = {
    ociVersion: '1.0.2',
    root: { path: rootfsOf(id), readonly: container.readOnly },
    hostname: hostnameOf(container),
    process: await processSpec(container),
    mounts: all.sort((one, other) => one.destination.split('/').length - other.destination.split('/').length),
    linux: {
      namespaces: namespaces.filter(Boolean).map((type) => ({ type })),
      cgroupsPath: `/tsrun/${id}`,
      resources: resourcesSpec(container.limits),
      // In a network of its own, any user may listen on any port.
      sysctl: network === 'none' ? { 'net.ipv4.ip_unprivileged_port_start': '0' } : {},
      rootfsPropagation: rootPropagation(mounts),
      maskedPaths: MASKED_PATHS,
      readonlyPaths: READ_ONLY_PATHS,
      seccomp: seccompSpec(),
    },
  };
  writeFileSync(containerPath(id, 'config.json'), JSON.stringify(config), { mode: 0o600 });
}

function toOciMount(mount: Mount): OciMount {
  const access = mount.readOnly ? 'ro' : 'rw';
  if (mount.type === 'tmpfs')
    return virtual(mount.destination, 'tmpfs', ...INERT, 'rprivate', ...mount.options, access);
  if (mount.source === undefined) throw new Error(`the volume for ${mount.destination} is not mounted`);
  return bind(mount.destination, mount.source, access, mount.type === 'bind' ? mount.propagation : 'rprivate');
}

/** A mount can propagate only if the root above it does. */
function rootPropagation(mounts: Mount[]): string | undefined {
  const wanted = mounts.flatMap((mount) => (mount.type === 'bind' ? mount.propagation : []));
  if (wanted.some((propagation) => propagation.endsWith('shared'))) return 'shared';
  return wanted.some((propagation) => propagation.endsWith('slave')) ? 'rslave' : undefined;
}

function writeEtcFiles(container: Container): OciMount[] {
  const name = hostnameOf(container);
  const hosts = (path: string): string | undefined =>
    container.network === 'host' && existsSync(path) ? readFileSync(path, 'utf8') : undefined;
  const files = {
    hostname: `${name}\n`,
    hosts: hosts('/etc/hosts') ?? `127.0.0.1\tlocalhost\n::1\tlocalhost\n127.0.1.1\t${name}\n`,
    'resolv.conf': hosts('/etc/resolv.conf') ?? '',
  };
  return Object.entries(files).map(([file, text]) => {
    writeFileSync(containerPath(container.id, file), text);
    return bind(`/etc/${file}`, containerPath(container.id, file), container.readOnly ? 'ro' : 'rw', 'rprivate');
  });
}

function virtual(destination: string, type: string, ...options: string[]): OciMount {
  return { destination, type, source: type, options };
}

function bind(destination: string, source: string, ...options: string[]): OciMount {
  return { destination, type: 'bind', source, options: ['rbind', ...options] };
}
