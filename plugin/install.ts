// Installs a built plugin as "tsvol", in place of any older one: npm run plugin:install -- [--force] [DIRECTORY]
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { DEFAULT_SOCKET, isListening } from '#src/client/find-socket.js';
import { describeError, hasCode, TsvolError } from '#src/common/errors.js';
import { packagePath } from '#src/common/package-path.js';

/** The parts of config.json that matter here. */
interface Manifest {
  env: { name: string; settable?: string[] }[];
}

/** The parts of "docker plugin inspect" that matter here. */
interface InstalledPlugin {
  Enabled: boolean;
  Config: { Env: { Name: string; Value: string }[] };
  Settings: { Env: string[] };
}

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

async function install(directory: string, force = false): Promise<void> {
  const config = JSON.parse(readFileSync(join(directory, 'config.json'), 'utf8')) as Manifest;
  if (await isListening(DEFAULT_SOCKET)) {
    throw new TsvolError('IN_USE', 'the host daemon is running, and one root takes one daemon', {
      hint: 'stop it, as with "systemctl disable --now tsvol.socket tsvol"; the plugin then has its volumes',
    });
  }
  const installed = lines(docker('plugin', 'ls', '--format', '{{.Name}}')).includes(NAME);
  const old = installed ? (JSON.parse(docker('plugin', 'inspect', NAME)) as InstalledPlugin[])[0] : undefined;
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
    throw new TsvolError('FAILED', describeError(cause), { hint: `dockerd's log has the plugin's reason`, cause });
  }
  // This list has only the drivers that Docker does not manage, whose addresses it keeps for as long as it runs.
  const remembered = /\btsvol\b/.test(docker('info', '--format', '{{.Plugins.Volume}}'));
  const next = remembered
    ? 'Docker still remembers the host daemon: run "systemctl restart docker", and see Switching in docs/install.md'
    : 'Try: docker volume create -d tsvol -o size=1G demo';
  console.log(`The plugin is enabled. ${next}`);
}

/** What the user has set, and the new version still takes. */
function changedSettings(old: InstalledPlugin, config: Manifest): string[] {
  const defaults = old.Config.Env.map(({ Name, Value }) => `${Name}=${Value}`);
  const settable = config.env.filter(({ settable }) => settable).map(({ name }) => name);
  return old.Settings.Env.filter(
    (setting) => !defaults.includes(setting) && settable.includes(setting.split('=')[0] ?? ''),
  );
}

/** An sshfs mount is served by processes of the plugin, and dies with it. Other volumes are the kernel's, and live on. */
function refuseToCutSshfs(): void {
  const volumes = lines(docker('volume', 'ls', '--quiet', '--filter', `driver=${NAME}`));
  const isSshfs = (volume: string): boolean =>
    /"sshcmd":|"Backend":"sshfs"/i.test(docker('volume', 'inspect', '-f{{json .}}', volume));
  const filters = volumes.filter(isSshfs).map((volume) => `--filter=volume=${volume}`);
  const users = filters.length > 0 ? lines(docker('ps', '--format', '{{.Names}}', ...filters)) : [];
  if (users.length === 0) return;
  throw new TsvolError('IN_USE', `these containers would lose their sshfs volumes: ${users.join(', ')}`, {
    hint: 'stop them first, or run "npm run plugin:install -- --force" and restart them afterwards',
  });
}

/** Docker frees a removed plugin's content in the background, and refuses the same content until it has. */
async function create(directory: string): Promise<string> {
  for (let tries = 1; ; tries++) {
    try {
      return docker('plugin', 'create', NAME, directory);
    } catch (error) {
      if (tries === 5 || !describeError(error).includes('already exists')) throw error;
      await sleep(1000);
    }
  }
}

function docker(...words: string[]): string {
  try {
    return execFileSync('docker', words, { encoding: 'utf8', stdio: 'pipe' });
  } catch (cause) {
    if (hasCode(cause, 'ENOENT')) throw new TsvolError('UNSUPPORTED', 'docker is not installed', { cause });
    throw new TsvolError(
      'FAILED',
      `docker ${words.slice(0, 2).join(' ')}: ${(cause as { stderr: string }).stderr.trim()}`,
      { cause },
    );
  }
}

function lines(text: string): string[] {
  return text.split('\n').filter(Boolean);
}
