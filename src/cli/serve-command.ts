import { resolve } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import type { Command } from 'commander';
import { oneOf, type OptionKind } from '../backends/option-kinds.js';
import { DEFAULT_SOCKET } from '../client/find-socket.js';
import { describeError, hasCode, TsvolError } from '../common/errors.js';
import { parseDurationWithUnit } from '../common/units.js';
import { parseIdOffset } from '../linux/id-map.js';
import { REPOSITORY_OPTIONS } from '../volumes/options/backup-options.js';

/** The exit status at which the managed plugin's init ends too. */
const RESTART_PLUGIN = 75;
const LOG_LEVEL = oneOf('trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent');

export function addServeCommand(program: Command): void {
  program
    .command('serve')
    .description('run the daemon')
    .option('--root <directory>', 'where volumes are kept (env: TSVOL_ROOT, default: /var/lib/tsvol)')
    .option('--log-level <level>', 'debug, info, warn or error (env: TSVOL_LOG_LEVEL, default: info)')
    .option('--trash <duration>', 'how long removed volumes are kept, 0 for off (env: TSVOL_TRASH, default: 24h)')
    .option('--metrics <host:port>', 'also serve Prometheus metrics on this TCP address (env: TSVOL_METRICS)')
    .option('--id-offset <uid[:gid]>', "where a remapped engine's ids begin, if not Docker's (env: TSVOL_ID_OFFSET)")
    .option('--backup-repo <repository>', 'the default for backup_repo (env: TSVOL_BACKUP_REPO)')
    .option('--backup-password-file <file>', 'the default for backup_password_file (env: TSVOL_BACKUP_PASSWORD_FILE)')
    .option('--backup-env-file <file>', 'the default for backup_env_file (env: TSVOL_BACKUP_ENV_FILE)')
    .action(runDaemon);
}

async function runDaemon(_options: unknown, command: Command): Promise<void> {
  // Under load V8 would let each of its generations grow by 30 MiB, which buys a daemon like this nothing.
  setFlagsFromString('--semi-space-growth-factor=1');
  setFlagsFromString('--heap-growing-percent=20');
  const [{ serve }, { parseAddress }] = await Promise.all([
    import('../server/serve.js'),
    import('../server/listen.js'),
  ]);
  const flags = command.optsWithGlobals<Record<string, string | undefined>>();

  /** An empty variable means the default, because a managed plugin's settings cannot be unset. */
  function setting<T>(flag: string, fallback: string, parse: (text: string) => T): T {
    const words = flag.replace(/[A-Z]/g, '-$&');
    const variable = `TSVOL_${words.replaceAll('-', '_').toUpperCase()}`;
    try {
      return parse(flags[flag] || process.env[variable] || fallback);
    } catch (error) {
      return command.error(`error: ${flags[flag] ? `--${words.toLowerCase()}` : variable}: ${describeError(error)}`);
    }
  }

  const optional = (flag: string, kind: OptionKind<string>): string | undefined =>
    setting(flag, '', (text) => (text === '' ? undefined : kind.decode(text)));

  const mounts = process.env.TSVOL_MOUNTS || undefined;
  if (mounts !== undefined) await restartPluginIfUnseen(mounts);
  await serve({
    socket: setting('socket', DEFAULT_SOCKET, resolve),
    root: setting('root', '/var/lib/tsvol', resolve),
    logLevel: setting('logLevel', 'info', (text) => LOG_LEVEL.decode(text)),
    trashSeconds: setting('trash', '24h', (text) =>
      /^(off|no|false)$/i.test(text.trim()) ? 0 : parseDurationWithUnit(text),
    ),
    metrics: setting('metrics', '', (text) => (text === '' ? undefined : parseAddress(text))),
    idMap: setting('idOffset', '', (text) => (text === '' ? undefined : parseIdOffset(text))),
    backupDefaults: {
      backup_repo: optional('backupRepo', REPOSITORY_OPTIONS.backup_repo),
      backup_password_file: optional('backupPasswordFile', REPOSITORY_OPTIONS.backup_password_file),
      backup_env_file: optional('backupEnvFile', REPOSITORY_OPTIONS.backup_env_file),
    },
    mounts,
  }).catch((cause: unknown) => {
    if (!hasCode(cause, 'EACCES', 'EPERM')) throw cause;
    const hint = 'run this with sudo, or give a --socket and a --root that you may write to';
    throw new TsvolError('UNSUPPORTED', describeError(cause), { hint, cause });
  });
  // A call may still be stuck in the kernel.
  process.exit(0);
}

/**
 * A dockerd that starts after a crash stops the old plugin and starts a new one, and its clean-up after the old can
 * unmount the propagated mount from under the new. It sets that up again when the plugin ends by itself.
 */
async function restartPluginIfUnseen(mounts: string): Promise<void> {
  const { propagatesOut } = await import('../linux/propagation.js');
  if (await propagatesOut(mounts)) return;
  process.stderr.write(`tsvol: Docker cannot see what is mounted in ${mounts}, so the plugin starts again\n`);
  process.exit(RESTART_PLUGIN);
}
