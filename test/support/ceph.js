// A real CephFS in memory, and hosts that mount it, each with a network that can be cut.
import { randomUUID } from 'node:crypto';
import { mkdirSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { run, scratch, sh, start, until } from './commands.js';
import { DOCKER_SOCKET, startDaemon } from './daemon.js';
import { pids, unlessGone } from './leftovers.js';

const NETWORK = '10.99.0';
export const MONITOR = `${NETWORK}.1`;
/** The shortest that Ceph allows. */
export const SESSION_TIMEOUT = 30;
const CLIENT_END_MS = 10_000;

/** A script that checks the filesystem of the pool volume in the directory $1, past the cache of ceph-fuse. */
export const checkOf = (fs) => `exec 9<>"$(ls "$1"/*.image)"; flock -w 20 9
  device=$(losetup --find --show --read-only --direct-io=on "$1"/*.image); trap 'losetup -d $device' EXIT
  ${{ xfs: 'xfs_repair -n', btrfs: 'btrfs check' }[fs]} $device`;

export async function startCeph() {
  await sh(`ip link add lan type bridge; ip address add ${MONITOR}/24 dev lan; ip link set lan up`);
  const [directory, fsid] = [scratch(), randomUUID()];
  const settings = `[global]
    fsid = ${fsid}
    mon host = [v2:${MONITOR}:3300,v1:${MONITOR}:6789]
    public network = ${NETWORK}.0/24
    auth cluster required = none
    auth service required = none
    auth client required = none
    run dir = ${directory}
    admin socket =
    log file = ${directory}/$name.log
    mon cluster log to file = false
    mon data = ${directory}/mon
    mon data avail crit = 0
    mon allow pool size one = true
    paxos propose interval = 0.1
    osd data = ${directory}/osd
    osd objectstore = memstore
    memstore device bytes = ${20 * 2 ** 30}
    osd pool default size = 1
    osd pool default pg autoscale mode = off
    osd crush chooseleaf type = 0
    mds data = ${directory}/mds
    mds beacon grace = 600
    ms async op threads = 1
    ms max backoff = 2
    [mon.a]
    public addr = ${MONITOR}
`;
  const config = join(directory, 'ceph.conf');
  writeFileSync(config, settings.replace(/^ +/gm, ''));
  for (const part of ['mon', 'osd', 'mds']) mkdirSync(join(directory, part));
  const servers = [];
  const serve = (program, id) => servers.push(start(program, ['-c', config, '-f', '-i', id]));
  // One process for all of them, since each takes a second to start.
  const tell = (...commands) => run('ceph', ['-c', config, '--connect-timeout=60'], { input: commands.join('\n') });

  await run('ceph-mon', ['-c', config, '--mkfs', '-i', 'a']);
  serve('ceph-mon', 'a');
  const osd = randomUUID();
  await tell(
    `osd new ${osd}`,
    ...['osd pool create data 4', 'osd pool create metadata 4', 'fs new cephfs metadata data'],
    `fs set cephfs session_timeout ${SESSION_TIMEOUT}`,
  );
  await run('ceph-osd', ['-c', config, '-i', '0', '--mkfs', '--osd-uuid', osd]);
  serve('ceph-osd', '0');
  serve('ceph-mds', 'a');
  await until(
    async () => (await run('ceph', ['-c', config, 'mds', 'stat'])).includes('up:active'),
    () => `Ceph: ${servers.map((server) => server.output()).join('\n')}`,
  );

  // libfuse 2 has no limit on its threads, and refuses the option.
  const threads = (await sh('ldd "$(command -v ceph-fuse)"')).includes('libfuse3') ? ['-o', 'max_threads=1000'] : [];
  let count = 1;
  const ceph = {
    /** Where every host mounts it. */
    path: scratch(),
    /** Mounts it with ceph-fuse, under a `wrapper` such as `['nsenter', ...]`. */
    async mount(wrapper = ['env']) {
      const inside = (...words) => [wrapper[0], [...wrapper.slice(1), ...words]];
      const client = start(...inside('ceph-fuse', '-c', config, '-f', ...threads, ceph.path));
      await until(() => run(...inside('findmnt', ceph.path)), client.output);
      // One that fails to start is in the mount table for a moment, and then a local directory would pass for it.
      const type = await run(...inside('stat', '--file-system', '--format=%T', ceph.path));
      if (!type.startsWith('fuse')) throw new Error(`CephFS is not mounted: ${client.output()}`);
      return {
        client,
        async unmount() {
          await until(() => run(...inside('umount', ceph.path)).then(() => true));
          // A client that is killed keeps its session, and the next ones wait for that. One that is cut off never ends.
          await Promise.race([client.exited, sleep(CLIENT_END_MS, undefined, { ref: false })]);
          await client.stop('SIGKILL');
        },
      };
    },
    startHost: (name) => startHost(ceph, name, `${NETWORK}.${++count}`),
    close: () => Promise.all(servers.map((server) => server.stop('SIGKILL'))),
  };
  return ceph;
}

/** A network, a /run and a host name, with CephFS mounted and a tsvol. */
async function startHost(ceph, name, address) {
  const script = `hostname ${name}; mount -t tmpfs tmpfs /run; mount --make-rshared /; echo ready; exec sleep 1d`;
  const keeper = start('unshare', ['--net', '--mount', '--uts', 'sh', '-ec', script]);
  await until(() => keeper.output().includes('ready'), keeper.output);
  const { pid } = keeper.child;
  const wrapper = ['nsenter', `--target=${pid}`, '--net', '--mount', '--uts'];
  const shell = (text, ...args) => ['nsenter', [...wrapper.slice(1), 'bash', '-ec', text, 'bash', ...args]];
  await sh(`ip link add ${name} type veth peer name eth0 netns ${pid}; ip link set ${name} master lan up`);
  await run(...shell(`ip link set lo up; ip address add ${address}/24 dev eth0; ip link set eth0 up`));
  const network = readlinkSync(`/proc/${pid}/ns/net`);
  const members = () => pids().filter((one) => unlessGone(() => readlinkSync(`/proc/${one}/ns/net`)) === network);

  const host = {
    name,
    address,
    wrapper,
    mounted: await ceph.mount(wrapper),
    daemon: await startDaemon({ wrapper, socket: `/proc/${pid}/root${DOCKER_SOCKET}` }),
    sh: (...words) => run(...shell(...words)),
    start: (...words) => start(...shell(...words)),
    /** Its packets vanish, and it is not told. */
    cut: () => run('ip', ['link', 'set', name, 'nomaster']),
    reconnect: () => run('ip', ['link', 'set', name, 'master', 'lan']),
    async remount() {
      await host.mounted.unmount();
      host.mounted = await ceph.mount(wrapper);
    },
    /** A power cut: nothing more leaves it, and all of its processes end. */
    async kill() {
      if (members().length === 0) return;
      await host.cut();
      await host.mounted.client.stop('SIGKILL');
      await until(() => members().map((one) => unlessGone(() => process.kill(Number(one), 'SIGKILL'))).length === 0);
    },
  };
  return host;
}
