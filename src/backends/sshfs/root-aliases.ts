import { readdir } from 'node:fs/promises';
import { basename, dirname, resolve } from 'node:path';
import { quote, TsvolError } from '../../common/errors.js';
import { resolveHostPath } from '../../linux/host.js';
import { matchesPattern } from '../../relay/ssh-pattern.js';
import { readTextFile } from '../shared/text-file.js';
import { ROOT_SSH_DIRECTORY, type SshfsOptions } from './options.js';
import { parseSshcmd } from './sshcmd.js';

const CONFIGS = [`${ROOT_SSH_DIRECTORY}/config`, '/etc/ssh/ssh_config'];
const MAX_INCLUDE_DEPTH = 3;

/** Throws a failure to connect, with the cure added if "ssh HOST" works for root because of its configuration. */
export async function throwWithAliasHint(error: unknown, options: SshfsOptions): Promise<never> {
  if (!(error instanceof TsvolError) || options.ssh_config !== undefined) throw error;
  if (error.code !== 'UNREACHABLE' && !error.message.startsWith('login failed')) throw error;
  const { host } = parseSshcmd(options.sshcmd);
  for (const config of CONFIGS) {
    if (!(await namesHost(config, dirname(config), host))) continue;
    const hint = `${config} has settings for ${quote(host)}, which tsvol uses only with ssh_config=${config}`;
    throw new TsvolError(error.code, error.message, { hint: `${hint}; otherwise ${error.hint ?? 'try again'}` });
  }
  throw error;
}

/** The file is only read: `ssh -G` would run the commands that it has. */
async function namesHost(path: string, base: string, host: string, depth = 0): Promise<boolean> {
  const text = await readTextFile('ssh_config', path).catch(() => '');
  for (const [, keyword = '', rest = ''] of text.matchAll(/^[ \t]*(Host|Include)[ \t=]+([^#\n]*)/gim)) {
    const words = rest.replaceAll('"', '').trim().split(/\s+/);
    if (keyword.toLowerCase() === 'host') {
      if (words.some((pattern) => pattern !== '*' && matchesPattern(host, pattern))) return true;
    } else if (depth < MAX_INCLUDE_DEPTH) {
      const files = await Promise.all(words.map((word) => expand(resolve(base, word.replace(/^~/, '/root')))));
      for (const file of files.flat()) if (await namesHost(file, base, host, depth + 1)) return true;
    }
  }
  return false;
}

async function expand(pattern: string): Promise<string[]> {
  const names = await resolveHostPath(dirname(pattern))
    .then((real) => readdir(real))
    .catch((): string[] => []);
  return names.filter((name) => matchesPattern(name, basename(pattern))).map((name) => `${dirname(pattern)}/${name}`);
}
