/** The options of rclone's own Docker plugin. Most are known only to the installed rclone: see `installed.ts`. */
import { TsvolError } from '../../common/errors.js';
import { octalMask, octalMode } from '../octal-kinds.js';
import {
  boolean,
  hostPath,
  MASK,
  oneOf,
  type OptionKind,
  type Options,
  type OptionTable,
  ownerId,
  text,
} from '../option-kinds.js';
import { maskRemotes, parseRemote } from './remote-string.js';

interface FixedOptions {
  type?: string;
  remote?: string;
  path?: string;
  rclone_config?: string;
  vfs_cache_mode?: 'off' | 'minimal' | 'writes' | 'full';
  allow_other?: boolean;
  read_only?: boolean;
  uid?: number;
  gid?: number;
  umask?: string;
  dir_perms?: string;
  file_perms?: string;
}

export type RcloneOptions = FixedOptions & Options;

/** These say where the files are. The others are flags of `rclone mount`, or options of the remote's type. */
export const PLACE_KEYS = ['type', 'remote', 'path', 'rclone_config'];

const RUNS = 'it makes rclone run a command';
const OURS = 'tsvol sets that itself, so drop it';
const REFUSED: [keys: RegExp, reason: string][] = [
  [/(^|_)(command|ssh|use_az)$/, RUNS],
  [/^(rc|metrics)(_|$)/, 'it opens a port'],
  [/^(global|override)\./, "it sets rclone's global flags, some of which run a command"],
  [/^(daemon|daemon_wait|devname|cache_dir|log_file|option|o|fuse_flag|help)$/, OURS],
  [/^config$/, 'write rclone_config=/host/file'],
  [/^fs$/, 'write remote= in its place'],
  [/^mode$/, 'use dir-perms and file-perms, or umask'],
];
/** rclone's plugin takes these, and they make no difference here. */
const DROPPED = ['persist', 'mount_type', 'allow_non_empty'];
const SECRET =
  /pass|secret|token|credential|authorization|cookie|sas_url|connection_string|grant|mnemonic|headers|2fa|session|(^|_)keys?($|_)/;
const HARMLESS = /_(file|url|agent)$/;
/** Options whose values are remotes in their turn. */
const WRAPS = /(^|_)(remote|upstreams)$/;

const remote: OptionKind<string> = {
  schema: { type: 'string' },
  mask: maskRemotes,
  decode(given) {
    parseRemote(given.trim());
    refuseParameters(given);
    return given.trim();
  },
};

export const optionTable: OptionTable<FixedOptions> = {
  type: { ...text, decode: (given) => given.trim().toLowerCase() },
  remote,
  path: { ...text, decode: (given) => given },
  rclone_config: hostPath,
  vfs_cache_mode: oneOf('off', 'minimal', 'writes', 'full'),
  allow_other: boolean,
  read_only: boolean,
  uid: ownerId,
  gid: ownerId,
  umask: octalMask,
  dir_perms: octalMode,
  file_perms: octalMode,
};

/** Any other key is kept as text. Its name alone says whether it is secret, since Get may not wait for rclone. */
export function otherKind(key: string): OptionKind<string> {
  return {
    schema: { type: 'string' },
    mask: (value) => masked(key, value),
    decode(given) {
      refuse(key, given);
      if (WRAPS.test(key)) refuseParameters(given);
      return given;
    },
  };
}

export function masked(key: string, value: string): string {
  if (SECRET.test(key) && (key.endsWith('sas_url') || !HARMLESS.test(key))) return MASK;
  if (WRAPS.test(key)) return maskRemotes(value);
  return value.replace(/(?<=:\/\/).*(?=@)/s, MASK).replace(/(?<=:\/\/[^?]*\?).*/s, MASK);
}

export function wrapsRemotes(key: string): boolean {
  return WRAPS.test(key);
}

export function settle(given: Partial<RcloneOptions>): RcloneOptions {
  const kept = Object.entries(given).filter(([key]) => !DROPPED.includes(key));
  const options: RcloneOptions = { vfs_cache_mode: 'writes', allow_other: true, ...Object.fromEntries(kept) };
  if (options.type === 'rclone') options.type = undefined;
  if (options.type === undefined && options.remote === undefined) {
    throw new TsvolError('INVALID', 'it names no remote', { hint: 'add remote=name:path, or type=s3 and path=bucket' });
  }
  if (options.type !== undefined && options.remote !== undefined) {
    throw new TsvolError('INVALID', 'remote and type both say where the files are', {
      hint: 'keep one; the remote that a crypt wraps goes in crypt-remote',
    });
  }
  return options;
}

function refuse(key: string, value: string): void {
  const reason = REFUSED.find(([keys]) => keys.test(key))?.[1];
  // "none" turns a checksum command off.
  if (reason === undefined || (key.endsWith('sum_command') && value === 'none')) return;
  throw new TsvolError('INVALID', `${key.replaceAll('_', '-')} is refused`, { hint: reason });
}

/** At any depth of quoting. */
function refuseParameters(remotes: string): void {
  for (const [, key = '', value = ''] of remotes.matchAll(/,([\w.]+)(?:=(none(?=[,:]))?|(?=[,:]))/g)) {
    refuse(key.toLowerCase(), value);
  }
}
