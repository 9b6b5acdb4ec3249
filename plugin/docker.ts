/** Managed plugins, through the docker command. */
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { PLUGIN_SOCKETS } from '#src/client/find-socket.js';
import { describeError, hasCode, TsvolError } from '#src/common/errors.js';
import { requireService } from './require-service.js';

/** The parts of "docker plugin inspect" that matter here. */
export interface InstalledPlugin {
  Id: string;
  Enabled: boolean;
  Config: { Env: { Name: string; Value: string }[] };
  Settings: { Env: string[] };
}

/** Docker's own limit for Create and Mount. Without this, an enabled plugin gets 30 s. */
const TIMEOUT_SECONDS = 120;

export function findPlugin(name: string): InstalledPlugin | undefined {
  if (!dockerLines('plugin', 'ls', '--format', '{{.Name}}').includes(name)) return undefined;
  return (JSON.parse(docker('plugin', 'inspect', name)) as InstalledPlugin[])[0];
}

/**
 * `settings` are written NAME=value. Docker holds the same content only once, and frees a removed plugin's in the
 * background, so it may take several tries.
 */
export async function createPlugin(name: string, directory: string, settings: string[], tries = 5): Promise<void> {
  for (let tried = 1; ; tried++) {
    try {
      docker('plugin', 'create', name, directory);
      break;
    } catch (error) {
      if (tried === tries || !describeError(error).includes('already exists')) throw error;
      await sleep(1000);
    }
  }
  if (settings.length > 0) docker('plugin', 'set', name, ...settings);
}

/** Resolves once its daemon answers. */
export async function enablePlugin(name: string): Promise<void> {
  try {
    docker('plugin', 'enable', `--timeout=${TIMEOUT_SECONDS}`, name);
    await requireService(join(PLUGIN_SOCKETS, findPlugin(name)?.Id ?? '', 'tsvol.sock'));
  } catch (cause) {
    const hint = 'the reason is in the log of dockerd: journalctl -u docker | grep plugin=';
    throw new TsvolError('FAILED', `it does not start (${describeError(cause)})`, { hint, cause });
  }
}

/** Does nothing if there is no such plugin. */
export function removePlugin(name: string): void {
  const plugin = findPlugin(name);
  if (plugin?.Enabled) docker('plugin', 'disable', '--force', name);
  if (plugin) docker('plugin', 'rm', '--force', name);
}

export function docker(...words: string[]): string {
  try {
    return execFileSync('docker', words, { encoding: 'utf8', stdio: 'pipe' });
  } catch (cause) {
    if (hasCode(cause, 'ENOENT')) {
      const hint = 'install Docker; Debian 13 has the command in the docker-cli package';
      throw new TsvolError('UNSUPPORTED', 'there is no docker command', { hint, cause });
    }
    const { stderr } = cause as { stderr: string };
    throw new TsvolError('FAILED', `docker ${words.slice(0, 2).join(' ')}: ${stderr.trim()}`, { cause });
  }
}

export function dockerLines(...words: string[]): string[] {
  return docker(...words)
    .split('\n')
    .filter(Boolean);
}
