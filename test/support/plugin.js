import { join } from 'node:path';
import { projectPath, run, scratch } from './commands.js';
import { protocolClient } from './daemon.js';
import { pids, readOrEmpty } from './leftovers.js';

/** Builds the managed plugin from the compiled code, into a scratch directory. */
export async function buildPlugin() {
  const directory = scratch();
  await run(process.execPath, [projectPath('dist/tools/plugin/build.js'), directory]);
  return directory;
}

/**
 * Creates and enables the managed plugin `tsvol` in a `startDocker()` engine. Its root is the private host's
 * /var/lib/tsvol. `settings` are for `docker plugin set`. Close it before the engine, and after its containers.
 */
export async function startPlugin(docker, { settings = {}, directory } = {}) {
  directory ??= await buildPlugin();
  await docker.cli('plugin', 'create', 'tsvol', directory);
  const pairs = Object.entries(settings).map((pair) => pair.join('='));
  if (pairs.length > 0) await docker.cli('plugin', 'set', 'tsvol', ...pairs);
  await docker.cli('plugin', 'enable', 'tsvol').catch((error) => {
    throw new Error(`${error.message}\n${docker.log().slice(-4000)}`);
  });
  return { directory, ...(await installedPlugin(docker)) };
}

/** The plugin that the engine has now. */
export async function installedPlugin(docker) {
  const id = await docker.cli('plugin', 'inspect', '--format={{.Id}}', 'tsvol');
  const socket = join('/run/docker/plugins', id, 'tsvol.sock');
  const client = protocolClient(socket);
  return {
    ...client,
    id,
    socket,
    initPid: () => pidOf('/usr/bin/init\0'),
    daemonPid: () => pidOf('/usr/bin/node\0--max-semi-space-size=2\0/opt/tsvol/bin/tsvol.js\0'),
    /** Removes every volume, then the plugin. */
    async close() {
      const names = await client.names();
      if (names.length > 0) await docker.cli('volume', 'rm', ...names);
      await docker.cli('plugin', 'rm', '--force', 'tsvol');
    },
  };
}

function pidOf(commandLine) {
  const pid = pids().find((name) => readOrEmpty(`/proc/${name}/cmdline`).startsWith(commandLine));
  if (pid === undefined) throw new Error(`No process runs ${commandLine.replaceAll('\0', ' ')}`);
  return Number(pid);
}
