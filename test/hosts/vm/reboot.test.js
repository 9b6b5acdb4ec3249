// A real shutdown and boot, under systemd, with containers that Docker starts again by itself.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { createVolume, health, idle, INSTALLS, volumeFlags } from './docker.js';
import { startMachine } from './machine.js';

const sshfs = (directory, port) => ({ sshcmd: `root@127.0.0.1:${directory}`, port, IdentityFile: '/root/id' });
const VOLUMES = {
  dir: {},
  overlay: { base: '/srv/base' },
  ext4: { size: '32M' },
  xfs: { size: '300M', fs: 'xfs', sparse: true },
  btrfs: { size: '128M', fs: 'btrfs', sparse: true },
  persist: { mountpoint: '/srv/persist' },
  bind: { type: 'none', o: 'bind', device: '/srv/bind' },
  remote: sshfs('/srv/remote', 22),
};
const NAMES = Object.keys(VOLUMES);
const append = (container, word) => `docker exec ${container} sh -ec 'for v in /v/*; do echo ${word} >> $v/log; done'`;
const START_LATE_SERVER = 'mkdir -p /run/sshd; systemd-run --unit=late-sshd /usr/sbin/sshd -D -p 2222';

describe.each(Object.entries(INSTALLS))('with %s', (_, install) => {
  let machine;
  beforeAll(async () => {
    machine = await startMachine();
    // As a server on another host would be, this one is up for as long as Docker is.
    await machine.write(
      '/etc/systemd/system/ssh.service.d/order.conf',
      '[Unit]\nBefore=docker.service tsvol.service\n',
    );
    await machine.sh(`systemctl enable --now ssh; ${START_LATE_SERVER}; ${install}
      mkdir /srv/base /srv/bind
      ${NAMES.map((name) => createVolume(name, VOLUMES[name])).join('\n')}
      ${createVolume('late', sshfs('/srv/late', 2222))}
      ${idle('all', `--restart=always ${volumeFlags(NAMES)}`)}
      ${idle('waiting', `--restart=always ${volumeFlags(['late'])}`)}
      ${append('all', 'before')}; ${append('waiting', 'before')}`);
    await machine.reboot();
    await machine.sh('systemctl start docker');
  });
  afterAll(() => machine?.kill());

  const isRunning = (container) => machine.sh(`docker inspect -f '{{.State.Running}}{{.State.Error}}' ${container}`);

  test('a container is back on every backend, with its data', async () => {
    expect(await isRunning('all')).toBe('true');
    const logs = await machine.sh(`${append('all', 'after')}; docker exec all sh -c 'grep . /v/*/log'`);
    expect(logs.split('\n')).toEqual(
      NAMES.toSorted().flatMap((name) => [`/v/${name}/log:before`, `/v/${name}/log:after`]),
    );
    expect(await machine.sh('docker volume ls -q -f driver=local')).toBe('');
  });

  test('each volume is healthy, and has only the holder of this boot', async () => {
    const statuses = await machine.sh(
      `docker volume inspect -f '{{.Status.Health}} {{.Status.Holders}}' ${NAMES.join(' ')}`,
    );
    expect(statuses.split('\n')).toEqual(NAMES.map(() => 'ok 1'));
  });

  test('a container whose SSH server is late starts, and its calls wait for the server', async () => {
    expect(await isRunning('waiting')).toBe('true');
    expect(await machine.sh(health('late'))).toMatch(/^degraded /);
    await machine.sh(`(${append('waiting', 'after')}; touch /run/written) & sleep 3; [ ! -e /run/written ]`);
    await machine.sh(START_LATE_SERVER);
    await machine.until('[ -e /run/written ]');
    expect(await machine.sh('cat /srv/late/log')).toBe('before\nafter');
    await machine.until(`[[ $(${health('late')}) = ok* ]]`);
  });

  test('the shutdown was clean, and check finds nothing', async () => {
    const journal = await machine.sh('journalctl --boot=-1 --lines=400 --output=cat');
    expect(journal).toContain('Stopped docker.service');
    expect(journal).not.toMatch(/(docker|tsvol)\.service: .*(timed out|Failed with result)/);
    expect(await machine.sh('tsvol check')).toBe('No problems found.');
  });
});
