/** From a volume's options to what rclone is started with. Options of the remote go in its environment, never on its command line. */
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { quote, TsvolError } from '../../common/errors.js';
import { replaceFile } from '../../linux/durable.js';
import { HOST_ROOT, resolveFutureHostPath } from '../../linux/host.js';
import { exists } from '../../linux/paths.js';
import type { Place } from '../place.js';
import { type ConfigFile, HOME, readConfigFile, requireSection, type Section } from './config-file.js';
import { masked, PLACE_KEYS, type RcloneOptions, wrapsRemotes } from './options.js';
import { parseRemote, type RemoteString, tryParseRemote } from './remote-string.js';

export interface Launch {
  /** As it is written before that type's options: "s3". */
  type: string;
  /** The remote is `name:path`. */
  name: string;
  path: string;
  /** For `rclone mount`. */
  flags: string[];
  env: Record<string, string>;
  /** What to take out of anything that rclone says. */
  secrets: string[];
  /** Changes when a running rclone is out of date. */
  digest: string;
}

/** The name of a remote that the options define. It is part of the cache's path, so it must never change. */
const INLINE = 'tsvol_volume';
const PREFIXES: Section = {
  'google cloud storage': 'gcs',
  'google photos': 'gphotos',
  'amazon cloud drive': 'acd',
  oracleobjectstorage: 'oos',
};
const NAMES_A_FILE = /_file$|^(client_certificate_path|unix_socket|kerberos_ccache)$/;
const SAVED_BY_RCLONE = /^(?!bearer_|session_).*token|^(shell_type|hashes)$|sum_command$/;
const CERTIFICATES = ['/etc/ssl/certs', '/etc/pki/ca-trust/extracted/pem', '/var/lib/ca-certificates'];

export async function planLaunch({ options, home }: Place<RcloneOptions>): Promise<Launch> {
  const remote = remoteOf(options);
  const wraps = remote.isType && Object.keys(splitOptions(options, remote.name).parameters).some(wrapsRemotes);
  const file = !remote.isType || wraps ? await readConfigFile(options.rclone_config) : undefined;
  const stored = file && !remote.isType ? requireSection(file, remote.name) : { type: remote.name };
  const type = PREFIXES[stored.type ?? ''] ?? stored.type ?? '';
  if (type === 'local' || type === 'memory') {
    throw new TsvolError('INVALID', `rclone's type ${type} is no remote`, { hint: 'use mountpoint= or type=tmpfs' });
  }
  const name = remote.isType ? INLINE : remote.name;
  const { flags, parameters } = splitOptions(options, type);
  const { token, ...overrides } = parameters;
  if (file && token !== undefined) {
    throw new TsvolError('INVALID', `${type}-token would hide the tokens that rclone refreshes`, {
      hint: `put it in ${file.shown}`,
    });
  }
  const env = { ...baseEnvironment(), RCLONE_CONFIG: file?.path ?? (await ownConfig(home, type, token)) };
  const sections = reachableSections(name, { ...stored, ...overrides }, file);
  Object.assign(env, variablesFor(name, remote.isType ? { ...overrides, type } : overrides));
  for (const [one, section] of sections) Object.assign(env, variablesFor(one, await seenFromHere(section)));

  const words = Object.entries(flags).map(([key, value]) => `--${key.replaceAll('_', '-')}=${value}`);
  const settings = [...sections.values(), { token }].flatMap((section) => Object.entries(section));
  const lasting = settings.filter(([key]) => !SAVED_BY_RCLONE.test(key));
  return {
    type,
    name,
    path: options.path || remote.path,
    flags: words,
    env,
    secrets: settings.flatMap(([key, value = '']) => (value.length > 3 && masked(key, value) !== value ? value : [])),
    digest: digestOf([words, env, lasting]),
  };
}

/** The flags of `rclone mount`, and the options of the remote without their prefix. */
export function splitOptions(
  options: RcloneOptions,
  type: string,
): Record<'flags' | 'parameters', Record<string, string>> {
  const flags: Record<string, string> = {};
  const { parameters } = remoteOf(options);
  for (const [key, value] of Object.entries(options)) {
    if (value === undefined || PLACE_KEYS.includes(key) || key.startsWith('backup_')) continue;
    if (key.startsWith(`${type}_`)) parameters[key.slice(type.length + 1)] = String(value);
    // Older versions read a mask with no leading zero as decimal. A flag that stands alone is true.
    else flags[key] = key === 'umask' ? `0${value}` : String(value) || 'true';
  }
  return { flags, parameters };
}

function remoteOf({ remote, type = '' }: RcloneOptions): RemoteString {
  return remote === undefined ? { name: type, isType: true, parameters: {}, path: '' } : parseRemote(remote);
}

/** Where rclone keeps what it learns of a remote that has no file of the user's. A new token starts a new one. */
async function ownConfig(home: string, type: string, token: string | undefined): Promise<string> {
  const path = join(home, `rclone-${digestOf(token ?? '').slice(0, 12)}.conf`);
  const line = token === undefined ? '' : `token = ${token.replace(/\s*[\r\n]\s*/g, '')}\n`;
  if (!(await exists(path))) await replaceFile(path, `[${INLINE}]\ntype = ${type.replace(/\W/g, '')}\n${line}`);
  return path;
}

/** A remote, and those of the file that it wraps. */
function reachableSections(name: string, first: Section, file: ConfigFile | undefined): Map<string, Section> {
  const sections = new Map([[name, first]]);
  for (const section of sections.values()) {
    for (const inner of wrappedBy(section).map(tryParseRemote)) {
      if (!file || !inner || inner.isType || sections.has(inner.name)) continue;
      sections.set(inner.name, requireSection(file, inner.name));
    }
  }
  return sections;
}

function wrappedBy({ remote, upstreams }: Section): string[] {
  const words = upstreams?.match(/"[^"]*"|\S+/g) ?? [];
  const places = words.map((word) =>
    word
      .replaceAll('"', '')
      .replace(/^[^=:,]*=/, '')
      .replace(/:(ro|nc|writeback)$/, ''),
  );
  return remote === undefined ? places : [remote];
}

/** The settings that must be rewritten in the managed plugin, where the host's files are under another directory. */
async function seenFromHere(section: Section): Promise<Section> {
  const changed: Section = {};
  if (HOST_ROOT === '/') return changed;
  for (const [key, value = ''] of Object.entries(section)) {
    if (value.startsWith('/') && (key === 'remote' || NAMES_A_FILE.test(key))) {
      changed[key] = await resolveFutureHostPath(value);
    }
  }
  // Files would be written inside the plugin, and go with it.
  const isLocal = (place: string): boolean => /^:local[,:]/.test(place) || !tryParseRemote(place);
  const local = changed.remote === undefined ? wrappedBy(section).find(isLocal) : undefined;
  if (section.type === 'local' || local !== undefined) {
    throw new TsvolError(
      'UNSUPPORTED',
      `the managed plugin cannot reach ${quote(local?.replace(/,.*/s, '') ?? 'local')} through rclone`,
      {
        hint: 'write a wrapped directory as remote=/absolute/path, or run tsvol as a service',
      },
    );
  }
  return changed;
}

/** Versions differ in whether they keep a dash in the remote's name. */
function variablesFor(name: string, section: Section): Record<string, string> {
  const pairs = Object.entries(section).flatMap(([key, value = '']) =>
    [name, name.replaceAll('-', '_')].map(
      (spelling) => [`RCLONE_CONFIG_${spelling}_${key}`.toUpperCase(), value] as const,
    ),
  );
  return Object.fromEntries(pairs);
}

function baseEnvironment(): Record<string, string> {
  const proxies = Object.entries(process.env).filter(([key]) => /^(https?|no)_proxy$/i.test(key));
  return {
    ...(Object.fromEntries(proxies) as Record<string, string>),
    ...(HOST_ROOT !== '/' && { SSL_CERT_DIR: CERTIFICATES.map((path) => join(HOST_ROOT, path)).join(':') }),
    HOME: join(HOST_ROOT, HOME),
    RCLONE_ASK_PASSWORD: 'false',
  };
}

function digestOf(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex');
}
