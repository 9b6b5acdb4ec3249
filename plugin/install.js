// Installs a built plugin as "tsvol", in place of any older one: node plugin/install.js [--force] [DIRECTORY]
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { DEFAULT_SOCKET, isListening } from '../dist/client/find-socket.js';
import { describeError, TsvolError } from '../dist/common/errors.js';
import { packagePath } from '../dist/common/package-path.js';

const NAME = 'tsvol:latest';
/** Docker's own limit for Create and Mount. Without this, an enabled plugin gets 30 s. */
const TIMEOUT_SECONDS = 120;

try {
  const { values, positionals } = parseArgs({ options: { force: { type: 'boolean' } }, allowPositionals: true });
  await install(positionals[0] ?? packagePath('plugin/build'), values.force);
} catch (error) {
  console.error(`Cannot install the plugin: ${describeError(error)}`);
  process.exitCode = 1;
}

async function install(directory, force) {
  const config = JSON.parse(readFileSync(join(directory, 'config.json'), 'utf8'));
  if (await isListening(DEFAULT_SOCKET)) {
    throw new TsvolError('IN_USE', 'the host daemon is running, and one root takes one daemon', {
      hint: 'stop it, as with "systemctl disable --now tsvol.socket tsvol"; the plugin then has its volumes',
    });
  }
  const installed = lines(docker('plugin', 'ls', '--format', '{{.Name}}')).includes(NAME);
  const old = installed ? JSON.parse(docker('plugin', 'inspect', NAME))[0] : undefined;
  const settings = old ? changedSettings(old, config) : [];
  if (old) {
    if (old.Enabled && !force) refuseToCutSshfs();
    console.log(
      `Replacing the installed plugin. Its volumes are kept, and so are: ${settings.join(' ') || 'defaults'}`,
    );
    if (old.Enabled) docker('plugin', 'disable', '--force', NAME);
    docker('plugin', 'rm', '--force', NAME);
  }
  await create(directory);
  if (settings.length > 0) docker('plugin', 'set', NAME, ...settings);
  try {
    docker('plugin', 'enable', `--timeout=${TIMEOUT_SECONDS}`, NAME);
  } catch (cause) {
    throw new TsvolError('FAILED', cause.message, { hint: `dockerd's log has the plugin's reason`, cause });
  }
  // This list has only the drivers that Docker does not manage, whose addresses it keeps for as long as it runs.
  const remembered = /\btsvol\b/.test(docker('info', '--format', '{{.Plugins.Volume}}'));
  const next = remembered
    ? 'Docker still remembers the host daemon: run "systemctl restart docker", and see Switching in docs/install.md'
    : 'Try: docker volume create -d tsvol -o size=1G demo';
  console.log(`The plugin is enabled. ${next}`);
}

/** What the user has set, and the new version still takes. */
function changedSettings(old, config) {
  const defaults = old.Config.Env.map(({ Name, Value }) => `${Name}=${Value}`);
  const settable = config.env.filter(({ settable }) => settable).map(({ name }) => name);
  return old.Settings.Env.filter((setting) => !defaults.includes(setting) && settable.includes(setting.split('=')[0]));
}

/** An sshfs mount is served by processes of the plugin, and dies with it. Other volumes are the kernel's, and live on. */
function refuseToCutSshfs() {
  const volumes = lines(docker('volume', 'ls', '--quiet', '--filter', `driver=${NAME}`));
  const isSshfs = (volume) => /"sshcmd":|"Backend":"sshfs"/i.test(docker('volume', 'inspect', '-f{{json .}}', volume));
  const filters = volumes.filter(isSshfs).map((volume) => `--filter=volume=${volume}`);
  const users = filters.length > 0 ? lines(docker('ps', '--format', '{{.Names}}', ...filters)) : [];
  if (users.length === 0) return;
  throw new TsvolError('IN_USE', `these containers would lose their sshfs volumes: ${users.join(', ')}`, {
    hint: 'stop them first, or run "npm run plugin:install -- --force" and restart them afterwards',
  });
}

/** Docker frees a removed plugin's content in the background, and refuses the same content until it has. */
async function create(directory) {
  for (let tries = 1; ; tries++) {
    try {
      return docker('plugin', 'create', NAME, directory);
    } catch (error) {
      if (tries === 5 || !error.message.includes('already exists')) throw error;
      await sleep(1000);
    }
  }
}

function docker(...words) {
  try {
    return execFileSync('docker', words, { encoding: 'utf8', stdio: 'pipe' });
  } catch (cause) {
    if (cause.code === 'ENOENT') throw new TsvolError('UNSUPPORTED', 'docker is not installed', { cause });
    throw new TsvolError('FAILED', `docker ${words.slice(0, 2).join(' ')}: ${cause.stderr.trim()}`, { cause });
  }
}

function lines(text) {
  return text.split('\n').filter(Boolean);
}
