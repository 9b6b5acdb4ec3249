import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { attempt, run, scratch, sh, start, until } from './commands.js';
import { mountPoints } from './leftovers.js';

/** The client that came with the engine, not a newer one earlier in PATH. */
const DOCKER = existsSync('/usr/bin/docker') ? '/usr/bin/docker' : 'docker';

/** Volume options as `docker`, `podman` and `tsvol` take them. */
export const optionFlags = (options) => Object.entries(options).flatMap((pair) => ['-o', pair.join('=')]);

/** Whether a call to tsvol has not been read yet or, with `--listening`, has not been accepted. */
export const hasWaitingCall = async (...flags) =>
  /^\S+ +\S+ +[1-9].*tsvol\.sock/m.test(await run('ss', ['-xH', ...flags]));

/** A root filesystem tar of BusyBox. `/seeded` holds a file for copy-up, and belongs to 1000:1000 with mode 750. */
export async function busyboxTar() {
  const directory = scratch();
  await sh(
    `cd "$1"; mkdir -p root/{bin,etc,tmp,seeded}; chmod 1777 root/tmp; cp /bin/busybox root/bin/
     for applet in $(/bin/busybox --list); do [ -e "root/bin/$applet" ] || ln -s busybox "root/bin/$applet"; done
     echo 'root:x:0:0::/:/bin/sh' > root/etc/passwd; echo 'root:x:0:' > root/etc/group
     echo 'from the image' > root/seeded/file; chown -R 1000:1000 root/seeded; chmod 750 root/seeded
     tar -C root -cf busybox.tar .`,
    directory,
  );
  return join(directory, 'busybox.tar');
}

/**
 * Starts a real dockerd with the image `busybox`, on the default socket of the private host. A `wrapper` such as
 * `['nsenter', ...]` runs the engine and its client elsewhere.
 */
export async function startDocker({ flags = [], wrapper = [] } = {}) {
  const command = (...words) => [[...wrapper, ...words][0], [...wrapper, ...words].slice(1)];
  const dataRoot = scratch();
  const offline = ['--iptables=false', '--bridge=none', '--ip-forward=false', '--ip-masq=false'];
  let running;
  const docker = {
    dataRoot,
    log: () => running.output(),
    /** The `docker` command, which must succeed. */
    cli: (...words) => run(...command(DOCKER, ...words)),
    tryCli: (...words) => attempt(...command(DOCKER, ...words)),
    /** Creates a tsvol volume. */
    volume: (name, options = {}) => docker.cli('volume', 'create', '-d', 'tsvol', ...optionFlags(options), name),
    /** Runs a script in a running container. */
    exec: (container, script) => docker.cli('exec', container, 'sh', '-ec', script),
    /** Runs a script in a throwaway container that has `volume`, written as for `-v`. */
    sh: (volume, script, ...more) =>
      docker.cli('run', '--rm', '--network=none', '-v', volume, ...more, 'busybox', 'sh', '-ec', script),
    /** Starts a container that idles until it is removed. */
    idle: (name, ...more) =>
      docker.cli(
        'run',
        '-d',
        '--name',
        name,
        '--network=none',
        '--stop-signal=KILL',
        ...more,
        'busybox',
        'sleep',
        '1d',
      ),
    stop: (signal) => running.stop(signal),
    async start(...more) {
      running = start(...command('dockerd', '--data-root', dataRoot, ...offline, ...flags, ...more));
      await until(
        () => docker.cli('version'),
        () => `dockerd: ${running.output()}`,
      );
    },
    async restart(signal, ...more) {
      await docker.stop(signal);
      await docker.start(...more);
    },
    /** Removes every container, stops the engine, and unmounts what it leaves. */
    async close() {
      const containers = (await docker.cli('ps', '-aq')).split('\n').filter(Boolean);
      if (containers.length > 0) await docker.cli('rm', '-fv', ...containers);
      await docker.stop();
      const left = mountPoints().filter((path) => path.startsWith(dataRoot) || path.startsWith('/run/docker/netns'));
      for (const path of left.reverse()) await attempt('umount', [path]);
    },
  };
  await docker.start();
  await docker.cli('import', await busyboxTar(), 'busybox');
  return docker;
}
