// Installs a built plugin as "tsvol", in place of any older one: npm run plugin:install -- [--force] [DIRECTORY]
import { parseArgs } from 'node:util';
import { DEFAULT_SOCKET, isListening } from '#src/client/find-socket.js';
import { describeError, TsvolError } from '#src/common/errors.js';
import { packagePath } from '#src/common/package-path.js';
import { createPlugin, docker, dockerLines, enablePlugin, findPlugin, removePlugin } from './docker.js';
import { readManifest } from './manifest.js';
import { changedSettings, replacePlugin } from './replace.js';

const NAME = 'tsvol:latest';

try {
  const { values, positionals } = parseArgs({ options: { force: { type: 'boolean' } }, allowPositionals: true });
  await install(positionals[0] ?? packagePath('plugin/build'), values.force);
} catch (error) {
  console.error(`Cannot install the plugin: ${describeError(error)}`);
  process.exitCode = 1;
}

async function install(directory: string, force = false): Promise<void> {
  const settable = readManifest(directory).env.filter((variable) => variable.settable);
  if (await isListening(DEFAULT_SOCKET)) {
    throw new TsvolError('IN_USE', 'the host daemon is running, and one root takes one daemon', {
      hint: 'stop it, as with "systemctl disable --now tsvol.socket tsvol"; the plugin then has its volumes',
    });
  }
  const old = findPlugin(NAME);
  if (old) {
    if (old.Enabled && !force) refuseToCutMounts();
    const settings = changedSettings(old).filter((text) => settable.some(({ name }) => text.startsWith(`${name}=`)));
    console.log(
      `Replacing the installed plugin. Its volumes are kept, and so are: ${settings.join(' ') || 'defaults'}`,
    );
    await replacePlugin(NAME, old, directory, settings);
  } else {
    await installFirst(directory);
  }
  // This list has only the drivers that Docker does not manage, whose addresses it keeps for as long as it runs.
  const remembered = /\btsvol\b/.test(docker('info', '--format', '{{.Plugins.Volume}}'));
  const next = remembered
    ? 'Docker still remembers the host daemon: run "systemctl restart docker", and see Switching in docs/install.md'
    : 'Try: docker volume create -d tsvol -o size=1G demo';
  console.log(`The plugin is enabled. ${next}`);
}

/** A plugin that does not start is taken away, since it would hide a host daemon and stall Docker's volume calls. */
async function installFirst(directory: string): Promise<void> {
  await createPlugin(NAME, directory, []);
  await enablePlugin(NAME).catch((error: unknown) => {
    removePlugin(NAME);
    throw error;
  });
}

/** An sshfs or rclone mount is served by processes of the plugin, and dies with it. Other volumes are the kernel's, and live on. */
function refuseToCutMounts(): void {
  const volumes = dockerLines('volume', 'ls', '--quiet', '--filter', `driver=${NAME}`);
  const isServed = (volume: string): boolean =>
    /"sshcmd":|"Backend":"(sshfs|rclone)"/i.test(docker('volume', 'inspect', '-f{{json .}}', volume));
  const filters = volumes.filter(isServed).map((volume) => `--filter=volume=${volume}`);
  const users = filters.length > 0 ? dockerLines('ps', '--format', '{{.Names}}', ...filters) : [];
  if (users.length === 0) return;
  throw new TsvolError('IN_USE', `these containers would lose their rclone or sshfs volumes: ${users.join(', ')}`, {
    hint: 'stop them first, or run "npm run plugin:install -- --force" and restart them afterwards',
  });
}
