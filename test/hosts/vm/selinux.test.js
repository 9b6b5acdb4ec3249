// Labels under Debian's SELinux policy, beside Docker's own. The guest's other files have none, so it is permissive.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { createVolume, INSTALLS, volumeFlags } from './docker.js';
import { startMachine } from './machine.js';

const VOLUMES = { dir: {}, overlay: { base: '/srv/base' }, ext4: { size: '16M' }, mine: { mountpoint: '/srv/mine' } };
const NAMES = Object.keys(VOLUMES);

let machine;
beforeAll(async () => {
  machine = await startMachine({ kernelFlags: 'security=selinux audit=0' });
  await machine.write('/etc/docker/daemon.json', '{ "bridge": "none", "iptables": false, "selinux-enabled": true }');
  await machine.sh('mkdir /srv/base /srv/mine; touch /srv/base/old');
});
afterAll(() => machine?.kill());

describe.each(Object.entries(INSTALLS))('with %s', (_, install) => {
  afterAll(() =>
    machine.sh(`docker rm -f holder; docker volume rm ${NAMES.join(' ')}
      systemctl stop docker.socket docker tsvol.socket tsvol`),
  );

  test("old and new files have the label of Docker's own volumes, and the user's directories keep theirs", async () => {
    const before = await machine.sh('stat -c %C /srv/base /srv/base/old /srv/mine');
    await machine.sh(`${install}\n${NAMES.map((name) => createVolume(name, VOLUMES[name])).join('\n')}
      touch /var/lib/tsvol/volumes/dir/data/old; ln -s /srv/mine /var/lib/tsvol/volumes/dir/data/link
      docker run -d --name holder --network=none ${volumeFlags(['local', ...NAMES])} busybox sleep 1d
      docker exec holder touch /v/{dir,overlay,ext4}/new`);
    const labels = (paths) =>
      machine.sh(`cd /proc/$(docker inspect -f '{{.State.Pid}}' holder)/root/v; stat -c %C ${paths} | sort -u`);
    const theirs = await labels('local');
    expect(theirs).toMatch(/:container_file_t:s0$/);
    expect(await labels('{dir,overlay}/old {dir,overlay,ext4}')).toBe(theirs);
    for (const label of (await labels('{dir,overlay,ext4}/new')).split('\n'))
      expect(label).toMatch(/:container_file_t:/);
    expect(await machine.sh('stat -c %C /srv/base /srv/base/old /srv/mine')).toBe(before);
  });
});
