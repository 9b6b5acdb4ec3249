import { run, scratch, sh, start, until } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { mountPoints, processesOf } from '../support/leftovers.js';
import { startProxy } from '../support/proxy.js';
import { startSshd } from '../support/sshd.js';
import { interleave, memoryOf, printFigure, printRatio, timed } from './measure.js';

const SMALL_FILES = 'mkdir "$1/small"; for i in $(seq "$2"); do printf "%4096s" "" > "$1/small/$i"; done';

/** Each mounts the server's directory afresh, runs `work` there, and unmounts. All use their defaults. */
async function listClients(daemon, sshd, port) {
  const target = scratch();
  await daemon.create(`port${port}`, { ...sshd.options(), port });
  const openssh = { ssh_config: '/dev/null', UserKnownHostsFile: '/dev/null' };
  await daemon.create(`ssh${port}`, { ...sshd.options(), port, ...openssh });
  const volume = (name) => async (work) => work(await daemon.mount(name)).finally(() => daemon.unmount(name));
  const ssh = `IdentityFile=${sshd.identityFile},StrictHostKeyChecking=no,UserKnownHostsFile=/dev/null,port=${port}`;
  const rclone = `:sftp,host=127.0.0.1,port=${port},user=${sshd.user},key_file=${sshd.identityFile}:${sshd.directory}`;
  return {
    tsvol: volume(`port${port}`),
    ssh_config: volume(`ssh${port}`),
    async sshfs(work) {
      await start('sshfs', ['-o', ssh, sshd.options().sshcmd, target], { stdio: 'ignore' }).exited;
      if (!mountPoints().includes(target)) throw new Error('sshfs did not mount');
      return work(target).finally(() => run('umount', [target]));
    },
    async rclone(work) {
      const server = start('rclone', ['mount', rclone, target]);
      await until(() => mountPoints().includes(target), server.output);
      return work(target).finally(() => run('umount', [target]).then(() => server.exited));
    },
  };
}

const eachOf = (clients, measure) =>
  Object.fromEntries(Object.entries(clients).map(([name, client]) => [name, () => measure(client)]));

async function compareTransfers(clients, sshd, { link, mebibytes, large, files, smallRounds }) {
  const size = `${mebibytes}M`;
  await sh('head -c "$2" /dev/urandom > "$1/source"', sshd.directory, size);
  const rate = (script) => async (path) => mebibytes / ((await timed(() => sh(script, path, sshd.directory))) / 1000);
  const small = async (path) => files / ((await timed(() => sh(SMALL_FILES, path, String(files)))) / 1000);
  const works = [
    ['large read', 'MiB/s', 5, large, rate('dd if="$1/source" of=/dev/null bs=1M status=none')],
    ['large write', 'MiB/s', 5, large, rate('dd if="$2/source" of="$1/copy" bs=1M status=none')],
    [`${files} small files`, 'files/s', smallRounds, 1, small],
  ];
  for (const [title, unit, rounds, atLeast, work] of works) {
    const measure = (client) => client(work).finally(() => sh('cd "$1"; rm -rf copy small; sync', sshd.directory));
    const figures = await interleave(rounds, eachOf(clients, measure), { warmUp: false });
    printRatio(`sshfs, ${link}: ${title}`, unit, figures.tsvol, ['sshfs', figures.sshfs], { atLeast });
    printRatio('The same with ssh_config', unit, figures.ssh_config, ['sshfs', figures.sshfs]);
    printRatio('The same', unit, figures.tsvol, ['rclone', figures.rclone]);
  }
}

function memoryOfHelpers(volume, field) {
  const { relay, sshfs } = processesOf(volume);
  return memoryOf(relay, field) + memoryOf(sshfs, field);
}

export default async function sshfs() {
  const [daemon, sshd] = [await startDaemon(), await startSshd()];
  const { rclone, ...near } = await listClients(daemon, sshd, sshd.port);
  const untilUsable = async (client) => {
    const begun = performance.now();
    return client((path) => run('ls', [path]).then(() => performance.now() - begun));
  };
  const mounts = await interleave(15, eachOf(near, untilUsable));
  printRatio('First Mount of an sshfs volume', 'ms', mounts.tsvol, ['sshfs', mounts.sshfs], { atMost: 1.5 });
  printRatio('The same with ssh_config', 'ms', mounts.ssh_config, ['sshfs', mounts.sshfs]);
  await compareTransfers({ ...near, rclone }, sshd, {
    link: 'loopback',
    mebibytes: 512,
    large: 1,
    files: 1000,
    smallRounds: 5,
  });
  await near.tsvol(async (path) => {
    const volume = `port${sshd.port}`;
    printFigure('Resident for each mounted sshfs volume', 'MiB', memoryOfHelpers(volume, 'VmRSS'));
    printFigure('Of that, not shared with other volumes', 'MiB', memoryOfHelpers(volume, 'RssAnon'));
    await sh('cp "$1/source" "$1/copy"; rm "$1/copy"', path);
    printFigure('Its peak in a large copy', 'MiB', memoryOfHelpers(volume, 'VmHWM'));
  });

  const proxy = await startProxy(sshd, { delayMs: 10 });
  const far = await listClients(daemon, sshd, proxy.port);
  await compareTransfers(far, sshd, { link: '20 ms', mebibytes: 256, large: 1.5, files: 200, smallRounds: 3 });
  for (const server of [daemon, proxy, sshd]) await server.close();
}
