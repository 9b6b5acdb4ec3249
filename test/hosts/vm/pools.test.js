// Pools on the kernel's NFSv4 and CephFS clients, each with a real loss of the lock.
//
// The machine is the NFS server and the host "near", and has a network of its own for the host "far". Ceph runs outside
// it, with the host "outside". So "far" loses its NFS locks to "near" while "near" loses its CephFS locks to "outside".
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { checkOf, MONITOR, startCeph } from '../../support/ceph.js';
import { until } from '../../support/commands.js';
import { faultsOf, linesOf, NUMBERED_WRITER } from '../../support/numbered-writer.js';
import { quoted, startMachine } from './machine.js';

const NFS = { nfs40: 'vers=4.0', nfs41: 'vers=4.1', nfs42: 'vers=4.2' };
const CEPH = { ceph: 'recover_session=no', cephclean: 'recover_session=clean' };
const SERVER = '10.98.0.1';
const FAR = 'nsenter --net=/run/far.net --uts=/run/far.uts';
const RECOVER = '/sys/module/nfs/parameters/recover_lost_locks';

let ceph, outside, machine;

async function post(host, path, body) {
  const command = `curl -s --unix-socket /run/${host}.sock -d ${quoted(JSON.stringify(body))} http://tsvol${path}`;
  const reply = JSON.parse(await machine.sh(command));
  if (reply.Err) throw new Error(reply.Err);
  return reply;
}
const call = (host, method, Name, more) => post(host, `/VolumeDriver.${method}`, { Name, ID: 'holder', ...more });
const mount = async (host, name) => (await call(host, 'Mount', name)).Mountpoint;
const mountInTheEnd = (attempt) => until(attempt, undefined, 300_000);
const poolOf = (host, name) => `/mnt/${host}/${name}/${name}`;
// A btrfs moves only between two kernels: in one, it cannot be mounted while its earlier mount hangs in a commit.
const fsOf = (name) => (name === 'cephclean' ? 'btrfs' : 'xfs');
const create = (host, name) =>
  call(host, 'Create', name, { Opts: { pool: poolOf(host, name), size: '300M', fs: fsOf(name) } });
const mountNfs = (host, name, options) =>
  `mkdir -p /mnt/${host}/${name}; ${host === 'far' ? FAR : ''} mount -t nfs -o nosharecache,timeo=20,${options} ${SERVER}:/srv/nfs /mnt/${host}/${name}`;
const mountCeph = (name) =>
  `mkdir -p /mnt/near/${name}; mount -i -t ceph -o name=admin,noshare,${CEPH[name]} ${MONITOR}:6789:/ /mnt/near/${name}`;
const line = (name) => `n=$(($(wc -l <log) + 1)); echo "$n ${name}" >>log; sync log; echo "$n ${name}"`;

beforeAll(async () => {
  [ceph, machine] = await Promise.all([startCeph(), startMachine({ network: true })]);
  outside = await ceph.startHost('outside');
  await machine.write('/etc/exports', '/srv/nfs 10.98.0.0/24(rw,fsid=1,no_root_squash,no_subtree_check)\n');
  await machine.write('/etc/nfs.conf.d/test.conf', '[nfsd]\ngrace-time=10\nlease-time=20\nvers4.0=y\n');
  await machine.write('/root/writer', NUMBERED_WRITER);
  const serve = (host) => `tsvol serve --root /var/lib/${host} --socket /run/${host}.sock >/root/${host}.log 2>&1 &`;
  await machine.sh(`modprobe -a virtio_net ceph veth loop xfs btrfs; hostname near; mkdir -p /srv/nfs
    ip link set eth0 up; ip address add 10.0.2.15/24 dev eth0; ip route add default via 10.0.2.2
    touch /run/far.{net,uts}; unshare --net=/run/far.net --uts=/run/far.uts hostname far
    ip link add far type veth peer name eth0 netns /run/far.net; ip address add ${SERVER}/24 dev far; ip link set far up
    ${FAR} sh -ec 'ip link set lo up; ip address add 10.98.0.2/24 dev eth0; ip link set eth0 up'
    systemctl start rpcbind nfs-server
    ${serve('near')}
    ${FAR} ${serve('far')}
    ${['near', 'far'].flatMap((host) => Object.entries(NFS).map((pair) => mountNfs(host, ...pair))).join('\n')}
    ${Object.keys(CEPH).map(mountCeph).join('\n')}`);
  await machine.until('[ -S /run/near.sock ] && [ -S /run/far.sock ]');
  for (const name of Object.keys({ ...NFS, ...CEPH })) {
    await mountInTheEnd(() => post('near', '/v1/pool.init', { pool: poolOf('near', name) }));
  }
});
afterAll(async () => {
  await machine?.kill();
  await outside?.kill();
  await ceph?.close();
});

test('a host that loses its lock writes no more, and the next one has all that it acknowledged', async () => {
  const losers = { nfs40: 'far', nfs41: 'far', nfs42: 'far', ceph: 'near', cephclean: 'near' };
  for (const [name, host] of Object.entries(losers)) {
    await create(host, name);
    await (name in NFS ? create('near', name) : outside.daemon.create(name, { pool: join(ceph.path, name) }));
    const path = await mount(host, name);
    await machine.sh(`(bash /root/writer ${path} loser >/root/${name}.out || true; touch /root/${name}.ended) &`);
    await machine.until(`grep -qs '^2 ' /root/${name}.out`);
  }
  const elsewhere = post('near', '/v1/snapshot.create', { name: 'nfs42' });
  await expect(elsewhere).rejects.toThrow('held by the host "far"');

  await machine.sh(`ip link set far down; nft 'add table ip cut; add chain ip cut out { type filter hook output priority 0; }
    add rule ip cut out oifname eth0 drop'`);
  const written = {};
  const takeOutside = async (name) => {
    const path = await mountInTheEnd(() => outside.daemon.mount(name));
    written[name] = await outside.sh(`cd "$1"; ${line('winner')}`, path);
  };
  const takeNear = async () => {
    for (const name of Object.keys(NFS)) {
      written[name] = await machine.sh(`cd ${await mountInTheEnd(() => mount('near', name))}; ${line('winner')}`);
    }
  };
  await Promise.all([takeNear(), ...Object.keys(CEPH).map(takeOutside)]);

  await machine.sh('ip link set far up; nft delete table ip cut');
  for (const [name, host] of Object.entries(losers)) {
    await machine.until(`[ -e /root/${name}.ended ]`, 180).catch(async (cause) => {
      throw new Error(`${name} writes on: ${await machine.sh(`tail -3 /root/${name}.out`)}`, { cause });
    });
    await machine.until(
      `curl -s --unix-socket /run/${host}.sock -d '{"Name":"${name}"}' http://tsvol/VolumeDriver.Get | grep -q '"dead"'`,
    );
    await call(host, 'Unmount', name);
    await (name in NFS ? call('near', 'Unmount', name) : outside.daemon.unmount(name));
  }

  // Only this one stays shut out until it is mounted again.
  await expect(mount('near', 'ceph')).rejects.toThrow(/pool/);
  await machine.sh(`umount -f /mnt/near/ceph || umount -l /mnt/near/ceph; ${mountCeph('ceph')}`);
  for (const [name, host] of Object.entries(losers)) {
    const log = await machine.sh(`cat ${await mountInTheEnd(() => mount(host, name))}/log`);
    const acknowledged = [...linesOf(await machine.sh(`cat /root/${name}.out`)), written[name]];
    expect(faultsOf(log, ['loser', 'winner'], acknowledged), name).toEqual([]);
    await call(host, 'Unmount', name);
    await machine.sh(`(set -- ${poolOf(host, name)}/volumes/${name}; ${checkOf(fsOf(name))})`);
  }
});

test.each(['nfs41', 'ceph'])('a snapshot, a resize and a restore work on %s', async (name) => {
  const visit = async (script) => {
    const path = await mount('near', name);
    return machine.sh(`cd ${path}; ${script}`).finally(() => call('near', 'Unmount', name));
  };
  await visit('echo first >file');
  await post('near', '/v1/snapshot.create', { name, snapshot: 'first' });
  await visit('echo second >file');
  expect(await post('near', '/v1/volume.resize', { name, size: '400M' })).toMatchObject({ pending: false });
  await post('near', '/v1/snapshot.restore', { name, snapshot: 'first', safetySnapshot: false });
  expect(await visit('cat file; echo $(($(df -m --output=size . | tail -1) > 300))')).toBe('first\n1');
});

test('mounts that cannot fence are refused, at Create and at Mount', async () => {
  const reasons = { 'vers=3,nolock': 'NFSv3 does not stop', 'vers=4.2,soft': 'mounted with soft' };
  for (const [options, reason] of Object.entries(reasons)) {
    await machine.sh(`umount /mnt/near/nfs42; ${mountNfs('near', 'nfs42', options)}`);
    await expect(mount('near', 'nfs42')).rejects.toThrow(reason);
    await expect(call('near', 'Create', 'new', { Opts: { pool: poolOf('near', 'nfs42') } })).rejects.toThrow(reason);
  }
  await machine.sh(`echo Y >${RECOVER}`);
  await expect(mount('near', 'nfs41')).rejects.toThrow('recover_lost_locks');
  const onServer = call('near', 'Create', 'direct', { Opts: { pool: '/srv/nfs/nfs41' } });
  await expect(onServer).rejects.toThrow("would not see each other's locks");
});
