import { quote, TsvolError } from '../../common/errors.js';
import { octalMask } from '../octal-kinds.js';
import {
  boolean,
  duration,
  hostPath,
  integer,
  oneOf,
  type OptionKind,
  type Options,
  type OptionTable,
  ownerId,
  secret,
  text,
} from '../option-kinds.js';
import { parseHostKey } from './known-hosts.js';
import { formatSshcmd, parseJumps, parseSshcmd } from './sshcmd.js';

export const ROOT_SSH_DIRECTORY = '/root/.ssh';

const textual = (decode: (given: string) => string): OptionKind<string> => ({ schema: { type: 'string' }, decode });

/** A text that is kept as it is, once `check` has passed it. */
const checkedBy = (check: (given: string) => unknown): OptionKind<string> =>
  textual((given) => (check(given.trim()), given.trim()));

const matching = (pattern: RegExp, example: string): OptionKind<string> =>
  checkedBy((given) => {
    if (given.length <= 1000 && pattern.test(given)) return;
    throw new TsvolError('INVALID', `${quote(given)} is not allowed`, { hint: `write it like ${example}` });
  });

const sshFile = textual((given) => {
  if (/^[^/]+$/.test(given)) return `${ROOT_SSH_DIRECTORY}/${given}`;
  return hostPath.decode(given.replace(/^~\//, '/root/'));
});

const strictness = textual((given) => {
  if (/^(accept-new|ask)$/i.test(given.trim())) return 'accept-new';
  return boolean.decode(given) ? 'yes' : 'no';
});

const algorithms = matching(/^[+^-]?[\w@.*?-]+(, ?[\w@.*?-]+)*$/, 'aes128-ctr,aes256-ctr');
const WORKAROUND = '(none|all|(no)?(rename|renamexdev|truncate|buflimit|fstat|createmode|nodelay|nodelaysrv))';

/** Acted on by tsvol. */
const own = {
  sshcmd: textual((given) => formatSshcmd(parseSshcmd(given))),
  port: integer(1, 65_535),
  password: secret,
  password_file: hostPath,
  IdentityFile: sshFile,
  passphrase_file: hostPath,
  hostkey: checkedBy(parseHostKey),
  ProxyJump: checkedBy(parseJumps),
  outage_timeout: duration,
  strict_chown: boolean,
  contain_symlinks: boolean,
  StrictHostKeyChecking: strictness,
  UserKnownHostsFile: sshFile,
  ServerAliveInterval: duration,
  ServerAliveCountMax: integer(1, 1_000_000),
  ConnectTimeout: duration,
  AddressFamily: oneOf('any', 'inet', 'inet6'),
  Compression: boolean,
  Ciphers: algorithms,
  MACs: algorithms,
  KexAlgorithms: algorithms,
  HostKeyAlgorithms: algorithms,
  ro: boolean,
  noexec: boolean,
  default_permissions: boolean,
  max_readahead: integer(0, 2 ** 30),
  dir_cache: boolean,
  uidfile: hostPath,
  gidfile: hostPath,
};

/** Handed to sshfs: a flag if it is true, and any other as `key=value`. */
export const PASSED_ON = {
  uid: ownerId,
  gid: ownerId,
  umask: octalMask,
  idmap: oneOf('none', 'user', 'file'),
  nomap: oneOf('ignore', 'error'),
  follow_symlinks: boolean,
  transform_symlinks: boolean,
  disable_hardlink: boolean,
  sshfs_sync: boolean,
  sync_readdir: boolean,
  no_readahead: boolean,
  direct_io: boolean,
  kernel_cache: boolean,
  auto_cache: boolean,
  noforget: boolean,
  remember: integer(0, 2 ** 31),
  entry_timeout: duration,
  negative_timeout: duration,
  attr_timeout: duration,
  ac_attr_timeout: duration,
  dcache_max_size: integer(0, 2 ** 31),
  dcache_timeout: integer(0, 2 ** 31),
  dcache_stat_timeout: integer(0, 2 ** 31),
  dcache_link_timeout: integer(0, 2 ** 31),
  dcache_dir_timeout: integer(0, 2 ** 31),
  dcache_clean_interval: integer(0, 2 ** 31),
  dcache_min_clean_interval: integer(0, 2 ** 31),
  max_read: integer(512, 2 ** 31),
  max_write: integer(512, 2 ** 31),
  workaround: matching(new RegExp(`^${WORKAROUND}(:${WORKAROUND})*$`), 'rename:truncate'),
};

const current = { ...own, ...PASSED_ON };
type Values = { [Key in keyof typeof current]: ReturnType<(typeof current)[Key]['decode']> };
export type SshfsOptions = Partial<Values> & Pick<Values, 'sshcmd' | 'port' | 'outage_timeout'>;

/** Other spellings, mostly of sshfs 2. */
const ALIASES: Record<string, keyof Values> = {
  cache: 'dir_cache',
  cache_max_size: 'dcache_max_size',
  cache_timeout: 'dcache_timeout',
  cache_stat_timeout: 'dcache_stat_timeout',
  cache_link_timeout: 'dcache_link_timeout',
  cache_dir_timeout: 'dcache_dir_timeout',
  cache_clean_interval: 'dcache_clean_interval',
  cache_min_clean_interval: 'dcache_min_clean_interval',
};
const OPPOSITES: Record<string, keyof Values> = {
  no_contain_symlinks: 'contain_symlinks',
  noauto_cache: 'auto_cache',
  rw: 'ro',
  exec: 'noexec',
};

/** Accepted so that files written for other drivers work. They ask for what is always so, or mean nothing here. */
const IGNORED = `allow_other allow_root reconnect delay_connect no_check_root password_stdin max_conns auto_unmount
  big_writes large_read nonempty hard_remove use_ino readdir_ino intr async_read sync_read atomic_o_trunc splice_read
  splice_write splice_move no_remote_lock writeback_cache nodev nosuid atime noatime relatime async _netdev noauto
  nofail user users defaults debug sshfs_debug LogLevel BatchMode CheckHostIP CompressionLevel Cipher ConnectionAttempts
  TCPKeepAlive IdentitiesOnly PreferredAuthentications PasswordAuthentication PubkeyAuthentication IPQoS
  KbdInteractiveAuthentication ChallengeResponseAuthentication GSSAPIAuthentication NumberOfPasswordPrompts
  PubkeyAcceptedKeyTypes PubkeyAcceptedAlgorithms GlobalKnownHostsFile UpdateHostKeys ControlMaster ControlPath
  ControlPersist`.split(/\s+/);

export const optionTable: OptionTable<SshfsOptions> = {
  ...Object.fromEntries(IGNORED.map((key) => [key, text])),
  ...Object.fromEntries(Object.entries({ ...ALIASES, ...OPPOSITES }).map(([key, meant]) => [key, current[meant]])),
  ...current,
};

const RUNS_A_COMMAND = 'it would run a command';
export const REFUSED = {
  ssh_command: `${RUNS_A_COMMAND}; use IdentityFile, port and ProxyJump`,
  ProxyCommand: `${RUNS_A_COMMAND}; use ProxyJump`,
  LocalCommand: RUNS_A_COMMAND,
  PermitLocalCommand: RUNS_A_COMMAND,
  KnownHostsCommand: `${RUNS_A_COMMAND}; use hostkey`,
  sftp_server: `${RUNS_A_COMMAND} on the server; set "Subsystem sftp" in its sshd_config`,
  directport: 'it would bypass SSH',
  IdentityAgent: 'tsvol does not use an agent; use IdentityFile',
  CertificateFile: 'tsvol cannot log in with a certificate; use a plain key',
};

export function settle(given: Partial<SshfsOptions>): SshfsOptions {
  const settled: Options = {};
  for (const [key, value] of Object.entries(given as Options)) {
    if (value === undefined || IGNORED.includes(key)) continue;
    const meant = ALIASES[key] ?? OPPOSITES[key] ?? key;
    const meaning = key in OPPOSITES ? !value : value;
    if ((settled[meant] ?? meaning) !== meaning) throw invalid(`${meant} is given twice, in two ways`, 'keep one');
    settled[meant] = meaning;
  }
  const options = { port: 22, outage_timeout: 300, ...withoutDefaults(settled) } as Partial<SshfsOptions>;
  if (options.sshcmd === undefined) throw invalid('an sshfs volume needs sshcmd', 'add -o sshcmd=user@host:/path');
  if (options.password !== undefined && options.password_file !== undefined) {
    throw invalid('password and password_file are both given', 'keep one');
  }
  if (options.idmap === 'file' && options.uidfile === undefined && options.gidfile === undefined) {
    throw invalid('idmap=file has no file', 'add uidfile or gidfile');
  }
  return options as SshfsOptions;
}

function withoutDefaults(options: Options): Options {
  // Compose turns an unset variable into an empty password.
  const defaults: Options = { contain_symlinks: true, dir_cache: true, idmap: 'none', password: '' };
  return Object.fromEntries(Object.entries(options).filter(([key, value]) => value !== (defaults[key] ?? false)));
}

function invalid(message: string, hint: string): TsvolError {
  return new TsvolError('INVALID', message, { hint });
}
