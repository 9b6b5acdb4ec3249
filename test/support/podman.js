import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { attempt, run, scratch } from './commands.js';
import { busyboxTar } from './docker.js';
import { mountPoints } from './leftovers.js';

/** Sets up Podman with the image `busybox`, and with the daemon on `socket` as its driver `tsvol`. */
export async function startPodman(socket) {
  const env = { CONTAINERS_CONF: join(scratch(), 'containers.conf') };
  writeFileSync(
    env.CONTAINERS_CONF,
    `[containers]
     netns = "none"
     default_ulimits = ["nofile=1024:1024", "nproc=1024:1024"]
     [engine]
     runtime = "runc"
     cgroup_manager = "cgroupfs"
     events_logger = "file"
     lock_type = "file"
     volume_plugin_timeout = 120
     [engine.volume_plugins]
     tsvol = "${socket}"\n`,
  );
  // The private host's /etc/containers is its own, and empty.
  writeFileSync('/etc/containers/policy.json', JSON.stringify({ default: [{ type: 'insecureAcceptAnything' }] }));
  const podman = {
    env,
    /** The `podman` command, which must succeed. */
    cli: (...words) => run('podman', words, { env }),
    tryCli: (...words) => attempt('podman', words, { env }),
    /** Runs a script in a throwaway container that has `volume`, written as for `-v`. */
    sh: (volume, script) => podman.cli('run', '--rm', '-v', volume, 'busybox', 'sh', '-ec', script),
    /** Removes every container, and unmounts what Podman leaves. */
    async close() {
      await podman.cli('rm', '--all', '--force', '--time=0');
      const left = mountPoints().filter((path) => /^\/(var\/lib\/containers|run\/netns)/.test(path));
      for (const path of left.reverse()) await attempt('umount', [path]);
    },
  };
  await podman.cli('import', await busyboxTar(), 'busybox');
  return podman;
}
