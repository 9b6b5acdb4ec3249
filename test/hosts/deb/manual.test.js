// Follows the manual on a fresh Debian 13 with the package. Its commands and files are taken from the pages as printed,
// with a tenth of the sizes. Every server that they name is this host, in its own network.
import { readFileSync } from 'node:fs';
import { afterAll, afterEach, beforeAll, expect, test, vi } from 'vitest';
import { projectPath, until } from '../../support/commands.js';
import { busyboxTar } from '../../support/docker.js';
import { builtPackage, startSystem } from './system.js';

vi.setConfig({ testTimeout: 600_000, hookTimeout: 900_000 });

/** Does what the entry point of Docker's own image does to its volume. */
const POSTGRES_IMAGE = `mkdir -p image/{tmp,var/run/postgresql}; tar -C image -xf busybox.tar; chmod 1777 image/{tmp,var/run/postgresql}
  cat > image/start <<'END'
chown postgres $PGDATA; chmod 700 $PGDATA
exec su postgres -c "[ -e $PGDATA/PG_VERSION ] || $BIN/initdb --no-locale -D $PGDATA; exec $BIN/postgres -D $PGDATA"
END
  libraries=$(ldd /bin/bash /usr/lib/postgresql/17/bin/* 2>/dev/null | grep -o '/[^ ]*\\.so[^ ]*' | sort -u || true)
  cp -rL --parents --remove-destination /usr/{lib,share}/postgresql /usr/share/zoneinfo/{UTC,Etc} /etc/{passwd,group} /bin/bash $libraries image
  tar -C image -c . | docker import -c 'ENV PGDATA=/var/lib/postgresql/data BIN=/usr/lib/postgresql/17/bin' \\
    -c 'STOPSIGNAL INT' -c 'CMD ["sh", "/start"]' - postgres:17
  docker tag postgres:17 postgres`;

const SERVERS = `echo 127.0.0.1 nas vault.example.com newhost host >> /etc/hosts
  ssh-keygen -q -t ed25519 -N '' -f .ssh/id_ed25519
  usermod --shell /bin/sh backup; mkdir -p /var/backups; chown backup /var/backups
  useradd -m me; echo me:secret | chpasswd
  for user in root backup me; do
    install -D -o $user -m 600 .ssh/id_ed25519.pub $(getent passwd $user | cut -d: -f6)/.ssh/authorized_keys
  done
  ssh-keyscan nas vault.example.com newhost > .ssh/known_hosts 2>/dev/null
  install -d -o backup /srv/restic; install -d -o me /data; mkdir /srv/{dataset,media}
  systemd-run --unit=newhost tsvol serve --socket /run/newhost.sock --root /var/tmp/newhost
  echo 'SetEnv TSVOL_SOCKET=/run/newhost.sock' > /etc/ssh/sshd_config.d/newhost.conf; systemctl reload ssh
  printf 'Defaults env_keep+=TSVOL_SOCKET\\nme ALL=NOPASSWD: ALL\\n' > /etc/sudoers.d/me`;

let host;
beforeAll(async () => {
  host = await startSystem(13);
  await host.copyIn(builtPackage(), 'tsvol.deb');
  await host.copyIn(await busyboxTar(), 'busybox.tar');
  await host.sh(`mkdir -p .ssh /etc/docker /etc/postgresql-common
    echo create_main_cluster = false > /etc/postgresql-common/createcluster.conf
    echo '{ "bridge": "none", "iptables": false, "ip6tables": false, "ip-forward": false }' > /etc/docker/daemon.json`);
  await host.apt('install ./tsvol.deb');
  await host.apt(
    'install --no-install-recommends -o Dpkg::Options::=--force-confold docker.io docker-cli docker-compose podman openssh-server sudo curl postgresql-17',
  );
  await host.sh(`docker import busybox.tar busybox; tsrun import busybox.tar busybox; ${POSTGRES_IMAGE}; ${SERVERS}`);
});
afterAll(() => host?.stop());

/** The code blocks between a heading and the next one. */
function blocks(page, heading) {
  const text = readFileSync(projectPath(page), 'utf8').split(`# ${heading}\n`)[1].split(/^##+ /m)[0];
  return [...text.matchAll(/^```\w+\n(.*?)^```/gms)].map(([, code]) => code.replace(/\b(\d)0G\b/g, '$1G'));
}
const follow = (page, heading, at = 0) => host.sh(blocks(`docs/${page}.md`, heading)[at]);
const write = (path, text) => host.sh(`mkdir -p "$(dirname ${path})"; cat > ${path} <<'END'\n${text}END`);
const sql = (query) =>
  until(() =>
    host.sh(`cd shop; docker compose exec -T db /usr/lib/postgresql/17/bin/psql -U postgres -Atc '${query}'`),
  );
const names = async (flags = '') => (await host.sh(`tsvol ${flags} ls -q`)).split('\n');
async function removeAll() {
  await host.sh('docker ps -aq | xargs -r docker rm -f; docker volume ls -q | xargs -r docker volume rm');
  await host.sh('tsvol trash empty --force');
}

afterEach(removeAll);

test("the README's database has snapshots and backups, and comes back after down -v", async () => {
  const [compose, commands] = blocks('README.md', 'A database');
  await write('shop/compose.yml', compose);
  // Docker can set up no interface where /proc/sys is read-only.
  await write('shop/compose.override.yml', 'services: { db: { network_mode: none } }\n');
  await host.sh(`cd shop; ${commands}`);
  await sql('create table orders as select 42 id');
  await host.sh('tsvol snapshot create shop_pgdata; tsvol backup create shop_pgdata');
  await host.sh('cd shop; docker compose down -v; tsvol trash restore shop_pgdata; docker compose up -d');
  expect(await sql('select id from orders')).toBe('42');
});

test('Compose, and adopting its local volume', async () => {
  const [compose] = blocks('docs/engines.md', 'Compose');
  await write('shop/compose.yml', compose.replace(/^ {4}driver.*?0700'\n/ms, ''));
  await host.sh('docker volume create -d tsvol backups; cd shop; docker compose up -d');
  await sql('create table orders as select 7 id');
  await host.sh(`cd shop; ${blocks('docs/moving.md', 'Copying the data')[0]}`);
  await write('shop/compose.yml', compose);
  await host.sh('cd shop; docker compose up -d');
  expect(await sql('select id from orders')).toBe('7');
  expect(await host.sh('docker volume inspect -f {{.Status.Backend}} shop_pgdata')).toBe('loop');
});

test('each backend of the options page', async () => {
  for (const heading of ['dir', 'overlay', 'loop', 'Host path']) await follow('options', heading);
  await host.sh(`rclone config create s3 alias remote=/srv/media
    echo secret | (${blocks('docs/rclone.md', 'Cloud storage, through rclone')[0]})`);
  await host.sh('mkdir /{var/tmp,mnt}/ceph; mount --bind /{var/tmp,mnt}/ceph');
  await follow('pools', 'Pools');
  await follow('sshfs', 'sshfs volumes');
  const all = ['cow', 'files', 'media', 'pg', 'pgdata', 'plain', 'remote', 'uploads'];
  expect(await names()).toEqual(all);
  const mounts = all.map((name) => `-v ${name}:/v/${name}`).join(' ');
  await host.sh(`docker run --rm ${mounts} busybox sh -ec 'for v in /v/*; do echo text > $v/file; done'`);
  expect(await host.sh('cat /{data,home/me/uploads,srv/uploads,srv/media/bucket/prefix}/file | xargs')).toBe(
    'text text text text',
  );
});

test('looking after the data', async () => {
  await host.sh(`docker volume create -d tsvol -o size=1G pgdata; for name in uploads files old; do tsvol create $name; done
    docker run --rm -v pgdata:/p -v uploads:/u busybox sh -ec \\
      'mkdir -p /p/conf /u/2026/march; echo conf > /p/conf/file; echo invoice > /u/2026/march/invoice.pdf'
    tsvol snapshot create pgdata nightly; tsvol snapshot create uploads monday; tsvol snapshot create files monday
    docker run -d --name db --init -v pgdata:/p busybox sleep 1d`);
  await host.sh(`gpg() { cat; }; ${blocks('docs/data.md', 'Export and import')[0]}`);
  for (const heading of ['Get a file back', 'Roll back', 'Instant snapshots', 'Clone for a test', 'Change options']) {
    await follow('data', heading);
  }
  expect(await host.sh('cat invoice.pdf conf/file; tsvol cp restored:/conf/file - | tar -xO')).toBe(
    'invoice\nconf\nconf',
  );
  await follow('data', 'Move to a new host');
  expect(await names('--socket /run/newhost.sock')).toEqual(['pgdata', 'pgdata2']);
  await host.sh('docker rm db; docker volume rm pgdata');
  await host.sh(`echo y | (${blocks('docs/data.md', 'Undo a removal')[0]})`);
  await follow('data', 'Grow or rename');
  expect(await host.sh('docker run --rm -v pgdata-old:/p busybox cat /p/conf/file')).toBe('conf');
});

test('backups, also after losing the host', async () => {
  const [password, volumes] = blocks('docs/backups.md', 'Back up every day');
  await host.sh(
    `${password}find /srv/restic -mindepth 1 -delete; mkdir /mnt/backup; ln -s /srv/restic /mnt/backup/restic`,
  );
  const service = `services: { job: { image: busybox, network_mode: none, command: 'touch /p/file', volumes: ['pgdata:/p'] } }\n`;
  await write('vault/compose.yml', `${service}${volumes}    name: pgdata\n`);
  await host.sh('cd vault; docker compose run --rm job; tsvol backup create pgdata');
  const id = await host.sh(`tsvol backup ls pgdata | awk 'NR == 2 { print $2 }'`);
  const withId = (heading) => blocks('docs/backups.md', heading)[0].replace('4f1c9a2e', id);
  await host.sh(withId('Restore'));
  await follow('backups', 'Watch and verify');
  expect(await names()).toEqual(['before', 'pgdata', 'pgdata-test']);
  await removeAll();
  await follow('backups', 'After losing the host');
  await host.sh(`export RESTIC_PASSWORD_FILE=/etc/tsvol-backup.password; ${withId('Without tsvol')}`);
  expect(await host.sh('ls /tmp/pgdata/data; docker run --rm -v pgdata:/p busybox ls /p')).toBe('file\nfile');
});

test('the admin API and the metrics', async () => {
  await host.sh('tsvol create pgdata; touch file; tar -czf backup.tgz file');
  await follow('api', 'The admin API');
  await follow('api', 'Streams');
  expect(await host.sh('tsvol snapshot ls pgdata; tsvol files restored')).toMatch(/20\d\d.*file/s);
  expect(await follow('running', 'Metrics')).toMatch(/^tsvol_volumes 2$/m);
});

test('Podman and tsrun', async () => {
  const [settings, commands] = blocks('docs/engines.md', 'Podman');
  await write(
    '/etc/containers/containers.conf',
    `[containers]\nnetns = "none"\npids_limit = 0\ndefault_sysctls = []\ndefault_ulimits = ["nofile=1024:1024", "nproc=1024:1024"]\n${settings}`,
  );
  await host.sh(
    'mkdir /var/{tmp,lib}/containers; mount --bind /var/{tmp,lib}/containers; podman import busybox.tar busybox',
  );
  expect(await host.sh(commands)).toContain('/dev/loop');
  await follow('tsrun', 'tsrun');
  expect(await host.sh('tsvol cp data:/f - | tar -xO')).toBe('hi');
});
