/** Puts a new plugin in the place of an installed one. Docker cannot rename a plugin, so the old one must go first. */
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describeError, TsvolError } from '#src/common/errors.js';
import { createPlugin, docker, enablePlugin, type InstalledPlugin, removePlugin } from './docker.js';

const TRIAL = 'tsvol-trial:latest';

/** If the new plugin fails, the old one is still there afterwards, or is there again. */
export async function replacePlugin(
  name: string,
  old: InstalledPlugin,
  directory: string,
  settings: string[],
): Promise<void> {
  const scratch = mkdtempSync('/var/tmp/tsvol-install-');
  try {
    await tryBeside(directory, settings, join(scratch, 'root')).catch((cause: unknown) => {
      throw new TsvolError('FAILED', `${describeError(cause)}. The installed plugin is untouched`, { cause });
    });
    savePlugin(old, scratch);
    try {
      removePlugin(name);
      await createPlugin(name, directory, settings);
      await enablePlugin(name);
    } catch (cause) {
      const outcome = await restorePlugin(name, old, scratch);
      throw new TsvolError('FAILED', `${describeError(cause)}. ${outcome}`, { cause });
    }
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

/** Runs the new plugin under another name, with an empty root and no port, while the old one goes on serving. */
async function tryBeside(directory: string, settings: string[], root: string): Promise<void> {
  // An install that was interrupted may have left it.
  removePlugin(TRIAL);
  try {
    await createPlugin(TRIAL, directory, [...settings, `TSVOL_ROOT=${root}`, 'TSVOL_METRICS='], 1);
    await enablePlugin(TRIAL);
  } catch (error) {
    // Docker holds the same content only once, so this very build is the one that is installed.
    if (!/content \S+ already exists/.test(describeError(error))) throw error;
  } finally {
    removePlugin(TRIAL);
  }
}

/** Fills `directory` with what "docker plugin create" takes. */
function savePlugin(plugin: InstalledPlugin, directory: string): void {
  const dockerRoot = docker('info', '--format', '{{.DockerRootDir}}').trim();
  const rootfs = join(dockerRoot, 'plugins', plugin.Id, 'rootfs');
  execFileSync('cp', ['--archive', '--one-file-system', '--', rootfs, directory], { stdio: 'pipe' });
  writeFileSync(join(directory, 'config.json'), JSON.stringify(plugin.Config));
}

/** Says how that went. */
async function restorePlugin(name: string, old: InstalledPlugin, saved: string): Promise<string> {
  try {
    removePlugin(name);
    await createPlugin(name, saved, changedSettings(old));
    if (old.Enabled) await enablePlugin(name);
    return 'The earlier plugin is installed again';
  } catch (error) {
    return `The earlier plugin fails too: ${describeError(error)}. The volumes' data is untouched`;
  }
}

/** What the user has set, as NAME=value. */
export function changedSettings({ Config, Settings }: InstalledPlugin): string[] {
  const defaults = Config.Env.map(({ Name, Value }) => `${Name}=${Value}`);
  return Settings.Env.filter((setting) => !defaults.includes(setting));
}
