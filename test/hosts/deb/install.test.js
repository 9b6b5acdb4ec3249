// The life of the package that was built on Debian 12, on hosts that have nothing but systemd.
import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { projectPath, scratch, sh, until } from '../../support/commands.js';
import { busyboxTar } from '../../support/docker.js';
import { builtPackage, startSystem } from './system.js';

vi.setConfig({ testTimeout: 600_000, hookTimeout: 600_000 });

const VOLUMES = {
  plain: '',
  loop: '-o size=32M',
  remote: '-o sshcmd=root@127.0.0.1:/srv/remote -o IdentityFile=/root/id',
  cloud: '-o type=sftp -o path=/srv/cloud -o sftp-host=127.0.0.1 -o sftp-user=root -o sftp-key-file=/root/id',
};
const NAMES = Object.keys(VOLUMES).sort();
const MOUNTS = NAMES.map((name) => `-v ${name}:/v/${name}`).join(' ');
/** Keeps a file of each volume open, and ends if a write fails. */
const WRITER = (name) =>
  `busybox sh -ec 'exec ${NAMES.map((volume, at) => `${at + 3}>/v/${volume}/${name}`).join(' ')}
   while sleep 0.1; do ${NAMES.map((_, at) => `echo line >&${at + 3}`).join('; ')}; done'`;

let newer;
beforeAll(async () => {
  newer = join(scratch(), 'newer.deb');
  await sh(
    `dpkg-deb --raw-extract "$1" "$2"; cd "$2"
     sed -i 's/^Version: .*/Version: 99.0.0/' DEBIAN/control
     sed -i 's/"version": .*/"version": "99.0.0",/' usr/lib/tsvol/package.json
     dpkg-deb -Znone --build . "$3"`,
    builtPackage(),
    join(scratch(), 'package'),
    newer,
  );
});

// The two run side by side. In each, a test goes on from the one before.
describe.concurrent.each([12, 13])('Debian %i', (release) => {
  describe('with the package', { concurrent: false }, () => lifeOn(release));
});

function lifeOn(release) {
  let host;
  beforeAll(async () => {
    host = await startSystem(release);
    await host.copyIn(builtPackage(), 'tsvol.deb');
    await host.copyIn(newer, 'newer.deb');
    await host.copyIn(await busyboxTar(), 'busybox.tar');
  });
  afterAll(() => host?.stop());

  const states = async () =>
    (
      await host.attempt('for ask in active enabled; do systemctl is-$ask tsvol.{service,socket} || :; done | xargs')
    ).stdout.trim();
  const started = (unit) => host.sh(`systemctl show --value -p InvocationID ${unit}`);
  const helpers = () => host.sh(`pgrep -f 'relay/main.js|supervisor.js|^[^ ]*(sshfs|rclone) '`);
  const notes = (output) => output.match(/^tsvol: .*/gm)?.join('\n') ?? '';
  const RUNNING = 'active active enabled enabled';

  /** Both writers go on, and a marker that is written now is read back from every volume. */
  async function expectUndisturbed(marker) {
    const read = await host.sh(`docker exec writer sh -ec 'for v in /v/*; do echo ${marker} > $v/marker; done'
      docker exec writer sh -c 'cat /v/*/marker'`);
    expect(read.split('\n')).toEqual(NAMES.map(() => marker));
    const lines = async () => (await host.sh('docker exec writer wc -l /v/loop/docker /v/loop/tsrun')).match(/\d+/g);
    const before = await lines();
    await until(async () => (await lines()).every((count, at) => Number(count) > Number(before[at]) + 2));
  }

  test('apt install gives the commands and the running service, with no Node and no compiler', async () => {
    expect(notes(await host.apt('install ./tsvol.deb'))).toBe('');
    expect(await host.sh('command -v node nodejs g++ dockerd || true')).toBe('');
    expect(await states()).toBe(RUNNING);
    expect((await host.sh('tsvol doctor')).match(/^.* (warning|failed)/gm)).toEqual([
      expect.stringMatching(/^engine /),
    ]);
    await host.sh('tsrun import busybox.tar busybox; tsvol create first -o size=32M');
    expect(await host.sh('tsrun run --rm -v first:/data busybox df /data')).toContain('/dev/loop');
  });

  test('it brings every program that tsvol and tsrun run, completion, and the manual', async () => {
    const code = globSync(projectPath('src/**/*.ts')).map((file) => readFileSync(file, 'utf8'));
    const programs = code.join('').match(/(?<=\bprogram: ')[^']+/g);
    expect(programs).toContain('skopeo');
    expect(await host.sh(`for one in ${programs.join(' ')}; do command -v $one >/dev/null || echo $one; done`)).toBe(
      '',
    );
    const completed = await host.sh(`set +eu; . /usr/share/bash-completion/bash_completion; _completion_loader tsvol
      COMP_LINE='tsvol inspect fi' COMP_POINT=16; _tsvol; echo $COMPREPLY`);
    expect(completed).toBe('first');
    expect(await host.sh('man tsvol; man tsrun')).toMatch(/tsvol snapshot create.*tsrun run/s);
  });

  test('an upgrade restarts the daemon alone, and keeps the settings', async () => {
    await host.sh(`mkdir -p /etc/docker /srv/remote /srv/cloud; echo TSVOL_TRASH=0 > /etc/default/tsvol
      echo '{ "bridge": "none", "iptables": false, "ip6tables": false, "ip-forward": false }' > /etc/docker/daemon.json
      ssh-keygen -q -t ed25519 -N '' -f id; install -D -m 600 id.pub .ssh/authorized_keys`);
    await host.apt(
      `install --no-install-recommends openssh-server procps docker.io ${release > 12 ? 'docker-cli' : ''}`,
    );
    await host.sh(`docker import busybox.tar busybox
      ${NAMES.map((name) => `docker volume create -d tsvol ${VOLUMES[name]} ${name}`).join('\n')}
      docker run -d --name writer --network=none ${MOUNTS} ${WRITER('docker')}
      tsrun run -d --name writer ${MOUNTS} ${WRITER('tsrun')}`);
    const others = async () => [await started('docker containerd tsvol.socket'), await helpers()];
    const [daemon, before] = [await started('tsvol'), await others()];
    expect(before[1].split('\n').length).toBeGreaterThanOrEqual(4);

    // Calls that come meanwhile wait for the new daemon.
    await host.sh(
      `systemd-run --unit=caller sh -ec 'while sleep 0.2; do docker volume inspect -f {{.Driver}} loop; done'`,
    );
    expect(notes(await host.apt('install ./newer.deb'))).toBe('');
    await host.sh('tsvol ls; systemctl is-active caller; systemctl stop caller');

    expect(await started('tsvol')).not.toBe(daemon);
    expect(await others()).toEqual(before);
    expect(await host.sh('tsvol --version')).toBe('99.0.0');
    await expectUndisturbed('upgraded');
    expect(await host.sh('tsvol rm first >/dev/null; tsvol trash ls')).not.toContain('first');
  });

  test('the helpers of the earlier version reconnect, and serve new containers', async () => {
    await host.sh(`pkill -f '^sshd(-session)?: root'`);
    await expectUndisturbed('reconnected');
    const read = await host.sh(`docker run --rm --network=none ${MOUNTS} busybox sh -c 'cat /v/*/marker'`);
    expect(read.split('\n')).toEqual(NAMES.map(() => 'reconnected'));
  });

  test('removal and purge stop the service, and leave containers, volumes and settings', async () => {
    const docker = await started('docker');
    expect(notes(await host.apt('remove tsvol'))).toContain('the volumes are kept');
    expect(await states()).toMatch(/^inactive inactive/);
    await expectUndisturbed('removed');
    await host.apt('purge tsvol');
    await expectUndisturbed('purged');
    expect(await host.sh("find /usr /etc /run/docker/plugins -name '*tsvol*'")).toBe('/etc/default/tsvol');
    expect(await started('docker')).toBe(docker);
  });

  test('installed again, it has every volume, and takes them back from their containers', async () => {
    await host.apt('install ./tsvol.deb');
    expect(await states()).toBe(RUNNING);
    await host.sh('docker rm -f writer; tsrun rm -f writer');
    await until(async () => (await host.attempt("findmnt -rno TARGET | grep '^/run/tsvol/'")).stdout === '');
    const read = await host.sh(`docker run --rm --network=none ${MOUNTS} busybox sh -c 'cat /v/*/marker'`);
    expect(read.split('\n')).toEqual(NAMES.map(() => 'purged'));
    expect(await host.sh('tsvol check')).toBe('No problems found.');
  });

  // The rest is the maintainer scripts' own work, which is the same on both. Debian 12 gets here first.
  if (release !== 12) return;
  const purge = () => host.sh('dpkg --purge tsvol');
  const install = async (file) => notes(await host.sh(`dpkg --install ${file}`));

  test('a daemon that was started by hand keeps its socket', async () => {
    await host.sh('cp -a /usr/lib/tsvol /opt/');
    await purge();
    await host.sh('systemd-run --unit=by-hand /opt/tsvol/bin/node /opt/tsvol/bin/tsvol.js serve');
    const socket = await until(() => host.sh('stat -c %i /run/docker/plugins/tsvol.sock'));
    expect(await install('tsvol.deb')).toContain('the service stays off');
    expect(await states()).toBe('inactive inactive disabled disabled');
    expect(await host.sh('stat -c %i /run/docker/plugins/tsvol.sock')).toBe(socket);
    await host.sh('systemctl stop by-hand; systemctl enable --now tsvol; tsvol inspect loop');
  });

  test('it names what is left of an install by hand, and the steps in docs/install.md replace that', async () => {
    await purge();
    for (const unit of ['service', 'socket'])
      await host.copyIn(projectPath(`plugin/systemd/tsvol.${unit}`), `tsvol.${unit}`);
    await host.sh(`printf '#!/bin/sh\nexec /opt/tsvol/bin/node /opt/tsvol/bin/tsvol.js "$@"\n' | install /dev/stdin /usr/local/bin/tsvol
      cp tsvol.service tsvol.socket /etc/systemd/system/; systemctl enable --now tsvol
      docker run -d --name holder --network=none -v remote:/v busybox sleep 1d`);
    expect(await install('tsvol.deb')).toMatch(/local\/bin\/tsvol hides.*tsvol.service hides.*tsvol.socket hides/s);
    const manual = readFileSync(projectPath('docs/install.md'), 'utf8');
    await host.sh(/### Over an earlier install.*?```sh\n(.*?)```/s.exec(manual)[1].replaceAll('sudo ', ''));
    expect(await states()).toBe(RUNNING);
    await host.sh('tsvol inspect loop; find -L /etc/systemd/system -name "tsvol.*" -type l -exec false {} +');
    expect(await host.sh('readlink /proc/$(systemctl show --value -p MainPID tsvol)/exe')).toBe(
      '/usr/lib/tsvol/bin/node',
    );
    expect(await host.sh('docker exec holder cat /v/marker; docker rm -f holder')).toBe('purged\nholder');
  });

  test('beside the managed plugin the service stays off, even while Docker is stopped', async () => {
    await host.sh('dpkg --remove tsvol; mkdir -p plugin/rootfs');
    await host.copyIn(projectPath('config.json'), 'plugin/config.json');
    await host.sh('docker plugin create tsvol plugin; systemctl stop docker.socket docker');
    expect(await install('tsvol.deb')).toContain('the service stays off');
    expect(await states()).toBe('inactive inactive disabled disabled');
    await purge();
    expect(await install('tsvol.deb')).toContain('the service stays off');
    expect(await states()).toBe('inactive inactive disabled disabled');
  });
}
