/** From a volume's options to what restic needs in order to reach the repository. */
import { join } from 'node:path';
import { ignoring, quote, TsvolError } from '../../common/errors.js';
import { HOST_ROOT, resolveFutureHostPath, resolveHostPath } from '../../linux/host.js';
import { findTool, type Tool } from '../../linux/tools.js';
import { readAccess } from '../options/backup-access.js';
import { isDirectoryRepository, type RepositoryOptions } from '../options/backup-options.js';
import type { Store } from '../state/store.js';

export interface Repository {
  /** As the user spelled it, which is with no secret. */
  location: string;
  /** restic's path. */
  program: string;
  /** For every command. They hold no secret. */
  flags: string[];
  env: Record<string, string>;
  cache: string;
  /** Texts that no message may repeat. */
  secrets: string[];
}

const RESTIC: Tool = { program: 'restic', package: 'restic' };
const CHROOT: Tool = { program: 'chroot', package: 'coreutils' };

/** The options decide these, whatever an env file that was written for restic by hand says. */
const OVERRULED = /^(RESTIC_(REPOSITORY|PASSWORD|HOST)(_FILE|_COMMAND)?|PATH|LD_\w+)$/;
const NAMES_HOST_PATH =
  /^(HOME|TMPDIR|SSL_CERT_(FILE|DIR)|RESTIC_(CACERT|TLS_CLIENT_CERT)|AWS_\w+_FILE|GOOGLE_APPLICATION_CREDENTIALS|RCLONE_CONFIG)$/;
const NAMES_SECRET = /KEY|SECRET|PASS|TOKEN|SAS/;
const CERTIFICATE_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];
const SSH_SETTINGS = ['BatchMode=yes', 'ConnectTimeout=20', 'ServerAliveInterval=15', 'ServerAliveCountMax=8'];

/** Reads the files anew each time, so that a changed credential needs no restart. */
export async function openRepository({ layout }: Store, options: RepositoryOptions): Promise<Repository> {
  const { location, passwordFile, variables } = await readAccess(options, layout.root);
  const program = await findTool(RESTIC);
  const env: Record<string, string> = {};
  for (const [name, value] of Object.entries({ HOME: '/root', ...(await hostCertificates()), ...variables })) {
    if (OVERRULED.test(name)) continue;
    env[name] = NAMES_HOST_PATH.test(name) && value.startsWith('/') ? await resolveFutureHostPath(value) : value;
  }
  const cache = join(layout.root, 'backups', 'cache');
  const secrets = Object.entries(variables).flatMap(([name, value]) =>
    NAMES_SECRET.test(name) && !NAMES_HOST_PATH.test(name) && value !== '' ? [value, encodeURIComponent(value)] : [],
  );
  return {
    location,
    program,
    flags: [`--cache-dir=${cache}`, '--cleanup-cache', ...(await sftpFlags(location))],
    env: {
      ...env,
      RESTIC_REPOSITORY: await addressOf(location, variables),
      RESTIC_PASSWORD_FILE: await resolveHostPath(passwordFile),
      RESTIC_PROGRESS_FPS: '2',
    },
    cache,
    secrets,
  };
}

async function addressOf(location: string, variables: Record<string, string>): Promise<string> {
  if (isDirectoryRepository(location)) return resolveFutureHostPath(location);
  const { RESTIC_REST_USERNAME: user, RESTIC_REST_PASSWORD: password = '' } = variables;
  if (user === undefined) return location;
  // restic reads these two by itself only from 0.16.1.
  const login = `${encodeURIComponent(user)}:${encodeURIComponent(password)}@`;
  return location.replace(/^(rest:https?:\/\/)([^/@]*@)?/, (_, scheme: string) => scheme + login);
}

/** The managed plugin has no certificates of its own. */
async function hostCertificates(): Promise<Record<string, string>> {
  for (const bundle of HOST_ROOT === '/' ? [] : CERTIFICATE_BUNDLES) {
    if (await resolveHostPath(bundle).catch(ignoring('ENOENT'))) return { SSL_CERT_FILE: bundle };
  }
  return {};
}

/** SFTP goes through the host's own ssh, with root's keys and configuration, and never waits at a prompt. */
async function sftpFlags(location: string): Promise<string[]> {
  if (!location.startsWith('sftp:')) return [];
  const form = location.startsWith('sftp://')
    ? /^sftp:\/\/(?:([\w.%@+-]+)@)?(?:\[([\w:.]+)\]|(\w[\w.-]*))(?::(\d+))?\//
    : /^sftp:(?:([\w.@+-]+)@)?(?:\[([\w:.]+)\]|(\w[\w.-]*)):/;
  const [, user, bracketed, host = bracketed, port] = form.exec(location) ?? [];
  if (host === undefined) {
    throw new TsvolError('INVALID', `${quote(location)} is not an SFTP address`, {
      hint: 'write it like sftp:user@host:/path, or sftp://user@host:2222//path',
    });
  }
  if (HOST_ROOT !== '/') await findTool(CHROOT);
  const words = [
    ...(HOST_ROOT === '/' ? [] : [CHROOT.program, HOST_ROOT]),
    'ssh',
    ...SSH_SETTINGS.map((setting) => `-o${setting}`),
    ...(user === undefined ? [] : ['-l', user.replaceAll('%40', '@')]),
    ...(port === undefined ? [] : ['-p', port]),
    ...['-s', '--', host, 'sftp'],
  ];
  return [`--option=sftp.command=${words.join(' ')}`];
}
