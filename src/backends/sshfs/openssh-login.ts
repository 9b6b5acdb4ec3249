import { join } from 'node:path';
import { ignoring } from '../../common/errors.js';
import type { OpenSshLogin } from '../../relay/messages.js';
import type { Options } from '../option-kinds.js';
import type { Place } from '../place.js';
import { readTextFile } from '../shared/text-file.js';
import { SSH_SETTINGS, type SshfsOptions } from './options.js';
import { parseAsTyped } from './sshcmd.js';

type KnownHostsFiles = Pick<SshfsOptions, 'UserKnownHostsFile' | 'GlobalKnownHostsFile'>;

const LARGEST_NUMBER = 86_400;

/** What the relay needs to connect through OpenSSH's client. */
export async function readOpenSshLogin(
  place: Place<SshfsOptions>,
  path: string,
  anyHostKey: boolean,
): Promise<OpenSshLogin> {
  const { UserKnownHostsFile, GlobalKnownHostsFile, sshcmd, port } = place.options;
  const settings = Object.entries(place.options as Options).filter(([key]) => key in SSH_SETTINGS);
  const all = Object.entries({ ...Object.fromEntries(settings), User: parseAsTyped(sshcmd).user, Port: port });
  const options = Object.fromEntries(
    all.flatMap(([key, value]) => (value === undefined ? [] : [[key, asSetting(value)]])),
  );
  const namesFile = (UserKnownHostsFile ?? GlobalKnownHostsFile) !== undefined;
  return {
    config: { path, text: path === '/dev/null' ? '' : await readTextFile('ssh_config', path) },
    options,
    knownHosts: namesFile ? await readKnownHosts({ UserKnownHostsFile, GlobalKnownHostsFile }) : undefined,
    anyHostKey,
    agentSocket: process.env.SSH_AUTH_SOCK,
    scratchPrefix: join(place.runDirectory, `${place.id}.login-`),
  };
}

/** The lines of the files that are given. One that does not exist has none, as for ssh. */
export async function readKnownHosts(files: KnownHostsFiles): Promise<string> {
  const texts = Object.entries<string | undefined>(files).map(async ([option, path]) =>
    path === undefined || path === '/dev/null' ? '' : readTextFile(option, path).catch(ignoring('NOT_FOUND')),
  );
  return (await Promise.all(texts)).join('\n');
}

function asSetting(value: string | number | boolean): string {
  if (typeof value === 'boolean') return value ? 'yes' : 'no';
  return typeof value === 'number' ? String(Math.min(Math.ceil(value), LARGEST_NUMBER)) : value.replaceAll(', ', ',');
}
