import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { volumeRclones } from '../support/cloud.js';
import { scratch, sh, start, until } from '../support/commands.js';
import { protocolClient, startDaemon } from '../support/daemon.js';
import { startSshd } from '../support/sshd.js';
import { interleave, memoryOf, printFigure, printRatio, timed } from './measure.js';

const [MEBIBYTES, FILES, ROUNDS] = [256, 1000, 5];
const WRITE_SMALL = `for i in $(seq ${FILES}); do printf "%4096s" "" > "$1/$i"; done`;

/** Both drivers run the same rclone with the same options. A write counts until the server has all of it. */
export default async function rclone() {
  const [daemon, sshd, base] = [await startDaemon(), await startSshd(), scratch()];
  const socket = join(base, 'rclone.sock');
  const flags = [`--base-dir=${base}/volumes`, `--cache-dir=${base}/cache`, `--socket-addr=${socket}`, '--no-spec'];
  const server = start('rclone', ['serve', 'docker', '--config=/dev/null', ...flags]);
  const drivers = { ours: daemon, theirs: protocolClient(socket) };
  await until(() => drivers.theirs.call('Capabilities'), server.output);
  const source = join(base, 'source');
  await sh('head -c "$2"M /dev/urandom > "$1"', source, String(MEBIBYTES));

  const optionsFor = (name) => ({
    type: 'sftp',
    path: join(sshd.directory, name),
    'sftp-host': sshd.address,
    'sftp-port': String(sshd.port),
    'sftp-user': sshd.user,
    'sftp-key-file': sshd.identityFile,
    // It would start a shell on the server for each file.
    'sftp-disable-hashcheck': 'true',
  });
  let count = 0;
  async function trial(driver, { prepare = ':', script, arrived = 'true' }) {
    const name = `v${count++}`;
    const remote = join(sshd.directory, name);
    mkdirSync(remote);
    await sh(`chmod 777 "$1"; ${prepare}; sync -f "$1"`, remote, source);
    await driver.create(name, { ...optionsFor(name), 'vfs-cache-mode': 'writes', 'vfs-write-back': '1s' });
    const path = await driver.mount(name);
    const ms = await timed(() => sh(`${script}; until ${arrived}; do sleep 0.05; done`, path, source, remote));
    // The server has a file a moment before rclone knows that.
    await sleep(300);
    await driver.unmount(name);
    await driver.remove(name);
    await sh('rm -rf "$1"/* "$2"/cache/vfs*/*', remote, base);
    return ms / 1000;
  }

  const works = [
    [
      'large read',
      'MiB/s',
      MEBIBYTES,
      { prepare: 'ln "$2" "$1/large"', script: 'dd if="$1/large" of=/dev/null bs=1M status=none' },
    ],
    [
      'large write',
      'MiB/s',
      MEBIBYTES,
      {
        script: 'dd if="$2" of="$1/large" bs=1M status=none',
        arrived: `[ "$(stat -c %s "$3/large" 2>/dev/null)" = ${MEBIBYTES * 2 ** 20} ]`,
      },
    ],
    ['small reads', 'files/s', FILES, { prepare: WRITE_SMALL, script: 'cat "$1"/* >/dev/null' }],
    ['small writes', 'files/s', FILES, { script: WRITE_SMALL, arrived: `[ "$(ls "$3" | wc -l)" = ${FILES} ]` }],
  ];
  for (const [title, unit, amount, work] of works) {
    const contenders = Object.entries(drivers).map(([name, driver]) => [
      name,
      async () => amount / (await trial(driver, work)),
    ]);
    const { ours, theirs } = await interleave(ROUNDS, Object.fromEntries(contenders), { warmUp: false });
    printRatio(`rclone: ${title}`, unit, ours, ['rclone serve docker', theirs], { atLeast: 0.95 });
  }
  await daemon.create('idle', optionsFor(''));
  printFigure('First Mount of an rclone volume', 'ms', await timed(() => daemon.mount('idle')));
  printFigure('Resident for each mounted rclone volume', 'MiB', memoryOf(volumeRclones()[0]));
  await daemon.unmount('idle');
  await Promise.all([daemon.close(), server.stop(), sshd.close()]);
}
