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
  type TypedOption,
} from '../option-kinds.js';
import { splitLists } from './comma-lists.js';
import { parseHostKey } from './known-hosts.js';
import { formatSshcmd, parseAsTyped, parseJumps, parseSshcmd } from './sshcmd.js';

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

const hostName = matching(/^[\w:][\w.:-]*$/, 'example.com');

const sshcmd: OptionKind<string> = {
  ...textual((given) => formatSshcmd(parseAsTyped(given))),
  rewriteAll: (typed): TypedOption[] => splitLists(typed, [...Object.keys(optionTable), ...Object.keys(REFUSED)]),
};

/** These mean what ssh_config(5) says. With `ssh_config`, ssh gets them as they are. */
export const SSH_SETTINGS = {
  HostName: hostName,
  HostKeyAlias: hostName,
  BindAddress: hostName,
  ProxyJump: checkedBy(parseJumps),
  StrictHostKeyChecking: strictness,
  ServerAliveInterval: duration,
  ServerAliveCountMax: integer(1, 1_000_000),
  ConnectTimeout: duration,
  AddressFamily: oneOf('any', 'inet', 'inet6'),
  Compression: boolean,
  Ciphers: algorithms,
  MACs: algorithms,
  KexAlgorithms: algorithms,
  HostKeyAlgorithms: algorithms,
  PubkeyAcceptedAlgorithms: algorithms,
  PreferredAuthentications: matching(/^[a-z-]+(,[a-z-]+)*$/, 'publickey,password'),
  PubkeyAuthentication: boolean,
  PasswordAuthentication: boolean,
  KbdInteractiveAuthentication: boolean,
  NumberOfPasswordPrompts: integer(0, 1000),
  IdentitiesOnly: boolean,
  GSSAPIAuthentication: boolean,
  TCPKeepAlive: boolean,
  IPQoS: matching(/^\w+( \w+)?$/, 'throughput'),
};
/** Of those, the ones that change nothing unless ssh makes the connection. */
const ONLY_FOR_OPENSSH = ['IdentitiesOnly', 'GSSAPIAuthentication', 'TCPKeepAlive', 'IPQoS'];

/** Acted on by tsvol. */
const own = {
  sshcmd,
  port: integer(1, 65_535),
  /** Becomes part of `sshcmd`. With no value it is fstab's flag. */
  User: matching(/^[^:/[\]\p{Cc}]*$/u, 'me'),
  ssh_config: sshFile,
  password: secret,
  password_file: hostPath,
  IdentityFile: sshFile,
  passphrase_file: hostPath,
  hostkey: checkedBy(parseHostKey),
  UserKnownHostsFile: sshFile,
  GlobalKnownHostsFile: sshFile,
  ConnectionAttempts: integer(1, 1000),
  outage_timeout: duration,
  delay_connect: boolean,
  reconnect: boolean,
  strict_chown: boolean,
  contain_symlinks: boolean,
  ro: boolean,
  noexec: boolean,
  sync: boolean,
  dirsync: boolean,
  allow_other: boolean,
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
  allow_root: boolean,
  no_rofd_flush: boolean,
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

const current = { ...own, ...SSH_SETTINGS, ...PASSED_ON };
type Values = { [Key in keyof typeof current]: ReturnType<(typeof current)[Key]['decode']> };
export type SshfsOptions = Partial<Values> & Pick<Values, 'sshcmd' | 'outage_timeout'>;

/** Other spellings, of sshfs 2 and older OpenSSH. */
const ALIASES: Record<string, keyof Values> = {
  PubkeyAcceptedKeyTypes: 'PubkeyAcceptedAlgorithms',
  ChallengeResponseAuthentication: 'KbdInteractiveAuthentication',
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
  async: 'sync',
};

/** Accepted so that files written for other drivers work. None changes what is stored, or who can reach it. */
const IGNORED = [
  // Always so.
  'nodev nosuid defaults atomic_o_trunc no_remote_lock auto_unmount password_stdin BatchMode',
  // For mount(8) and the mount table. Times of access are the server's affair.
  '_netdev auto noauto nofail nouser users owner group comment fsname subtype',
  'atime noatime relatime norelatime strictatime diratime nodiratime lazytime',
  // Speed and logging.
  'max_conns async_read sync_read splice_read splice_write splice_move writeback_cache CompressionLevel',
  'ControlMaster ControlPath ControlPersist debug sshfs_debug LogLevel FingerprintHash VisualHostKey',
  // Gone from sshfs 3 and today's ssh.
  'big_writes large_read nonempty hard_remove use_ino readdir_ino intr Cipher ssh_protocol',
  // The pinned key and the check of the directory take their place, and fail with an error of their own.
  'CheckHostIP UpdateHostKeys no_check_root',
].flatMap((line) => line.split(' '));

export const optionTable: OptionTable<SshfsOptions> = {
  ...Object.fromEntries(IGNORED.map((key) => [key, text])),
  ...Object.fromEntries(Object.entries({ ...ALIASES, ...OPPOSITES }).map(([key, meant]) => [key, current[meant]])),
  ...current,
};

const RUNS_A_COMMAND = 'it would run a command';
const NEEDS_OPENSSH = 'put it in a file, and give ssh_config=FILE';
const OPENSSH_SETTINGS = `IdentityAgent CertificateFile PKCS11Provider SecurityKeyProvider BindInterface RekeyLimit
  RevokedHostKeys VerifyHostKeyDNS HostbasedAuthentication HostbasedKeyTypes GSSAPIDelegateCredentials
  KbdInteractiveDevices NoHostAuthenticationForLocalhost ProxyUseFdpass`.split(/\s+/);
/** The few of fstab's `x-*` that would change what is mounted. */
const MOUNT_SETTINGS = ['subdir', 'idmap', 'owner', 'group', 'mode'].map((name) => `x-mount.${name}`);
export const REFUSED: Record<string, string> = {
  ...Object.fromEntries(OPENSSH_SETTINGS.map((key) => [key, NEEDS_OPENSSH])),
  ...Object.fromEntries(MOUNT_SETTINGS.map((key) => [key, 'use the path in sshcmd, or uid, gid, umask and idmap'])),
  ssh_command: `${RUNS_A_COMMAND}; use IdentityFile, port and ProxyJump, or ssh_config`,
  ProxyCommand: `${RUNS_A_COMMAND}; use ProxyJump, or ${NEEDS_OPENSSH}`,
  LocalCommand: RUNS_A_COMMAND,
  PermitLocalCommand: RUNS_A_COMMAND,
  KnownHostsCommand: `${RUNS_A_COMMAND}; use hostkey, or ${NEEDS_OPENSSH}`,
  sftp_server: `${RUNS_A_COMMAND} on the server; set "Subsystem sftp" in its sshd_config`,
  directport: 'it would bypass SSH',
  suid: "the server's files never get to raise privileges here",
  dev: 'SFTP has no device files',
};

/** The values that are left out of a record. For any other option that is `false`. */
const DEFAULTS: Options = {
  contain_symlinks: true,
  dir_cache: true,
  idmap: 'none',
  // Compose turns an unset variable into an empty password.
  password: '',
  ConnectionAttempts: 1,
  PubkeyAuthentication: true,
  PasswordAuthentication: true,
  KbdInteractiveAuthentication: true,
};

export function settle(given: Partial<SshfsOptions>): SshfsOptions {
  const { User, allow_other, reconnect, ...named } = inOneSpelling(given) as Partial<SshfsOptions>;
  if (named.sshcmd === undefined) throw invalid('an sshfs volume needs sshcmd', 'add -o sshcmd=user@host:/path');
  const usesOpenSsh = named.ssh_config !== undefined;
  named.sshcmd = withUser(named.sshcmd, User, usesOpenSsh);
  if (allow_other === false) named.allow_root = true;
  if (reconnect === false) named.outage_timeout ??= 0;
  // A value that is the default still overrides the ssh_config.
  const isKept = ([key, value]: [string, unknown]): boolean =>
    (usesOpenSsh && key in SSH_SETTINGS) || (value !== (DEFAULTS[key] ?? false) && !ONLY_FOR_OPENSSH.includes(key));
  const kept = Object.fromEntries(Object.entries(named).filter(isKept));
  const options = { ...(!usesOpenSsh && { port: 22 }), outage_timeout: 300, ...kept } as SshfsOptions;
  checkTogether(options);
  return options;
}

function inOneSpelling(given: Options): Options {
  const settled: Options = {};
  for (const [key, value] of Object.entries(given)) {
    if (value === undefined || IGNORED.includes(key)) continue;
    const meant = ALIASES[key] ?? OPPOSITES[key] ?? key;
    const meaning = key in OPPOSITES ? !value : value;
    if ((settled[meant] ?? meaning) !== meaning) throw invalid(`${meant} is given twice, in two ways`, 'keep one');
    settled[meant] = meaning;
  }
  return settled;
}

function withUser(text: string, option: string | undefined, usesOpenSsh: boolean): string {
  const typed = parseAsTyped(text);
  const named = option === '' || option === 'true' ? undefined : option;
  const user = typed.user ?? named;
  if (user !== (named ?? user)) throw invalid('sshcmd and User name different users', 'keep one');
  const joined = formatSshcmd({ ...typed, user });
  return usesOpenSsh ? joined : formatSshcmd(parseSshcmd(joined));
}

function checkTogether(options: SshfsOptions): void {
  if (options.password !== undefined && options.password_file !== undefined) {
    throw invalid('password and password_file are both given', 'keep one');
  }
  if (options.idmap === 'file' && options.uidfile === undefined && options.gidfile === undefined) {
    throw invalid('idmap=file has no file', 'add uidfile or gidfile');
  }
  // ssh puts both into the shell command of a jump host or proxy.
  const inCommands = `${parseAsTyped(options.sshcmd).user ?? ''},${options.ProxyJump ?? ''}`;
  if (
    options.ssh_config !== undefined &&
    /[^\p{L}\p{N}_.@:,/[\]+-]|(^|[,@/])-/u.test(inCommands.replaceAll(', ', ','))
  ) {
    throw invalid('the user or ProxyJump has a character that a shell would act on', 'write it in the ssh_config');
  }
}

function invalid(message: string, hint: string): TsvolError {
  return new TsvolError('INVALID', message, { hint });
}
