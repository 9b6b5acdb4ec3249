/** The transport for `ssh_config`: OpenSSH's own client carries SFTP on its standard streams. */
import { text } from 'node:stream/consumers';
import { untilAborted } from '../../common/deadline.js';
import { hasCode, quote, TsvolError } from '../../common/errors.js';
import { batchWrites } from '../batch-writes.js';
import { Attempt, type Connection } from '../connection.js';
import { addressOf } from '../endpoint.js';
import { explain, LoginRefused, UnreadableKey, WrongHostKey } from '../failures.js';
import { describeKey } from '../host-key.js';
import type { Hop, HostKey, Login, OpenSshLogin } from '../messages.js';
import { Link } from '../sftp/link.js';
import { MalformedPacket } from '../sftp/packets.js';
import { LoginFiles, quoted } from './login-files.js';
import { failureIn, presentedKey, refusedLogin, stepOf, unusableKey } from './read-log.js';
import { resetOnExit } from './reset-on-exit.js';
import { type SshProcess, startSsh } from './ssh-process.js';

type Settings = Record<string, string>;

/** What a file for interactive use may set, and a volume cannot have. A shared connection would skip the pinned key. */
const FORCED: Settings = {
  ControlMaster: 'no',
  ControlPath: 'none',
  ClearAllForwardings: 'yes',
  ForwardAgent: 'no',
  ForwardX11: 'no',
  Tunnel: 'no',
  RequestTTY: 'no',
  RemoteCommand: 'none',
  PermitLocalCommand: 'no',
  EscapeChar: 'none',
  UpdateHostKeys: 'no',
  CheckHostIP: 'no',
  HashKnownHosts: 'no',
  NoHostAuthenticationForLocalhost: 'no',
  FingerprintHash: 'sha256',
  LogLevel: 'DEBUG1',
};
/** These are forced only if `ssh -G` shows them, since an older ssh refuses their names. */
const FORCED_IF_KNOWN: Settings = { ForkAfterAuthentication: 'no', StdinNull: 'no', GSSAPIKeyExchange: 'no' };
const LONGEST_CONNECT_SECONDS = 86_400;

export async function connectWithOpenSsh(login: Login, openssh: OpenSshLogin): Promise<Connection> {
  const [hop] = login.hops;
  if (!hop) throw new Error('no host to connect to');
  const files = new LoginFiles(login, openssh);
  try {
    return await new Client(login, openssh, hop, files).connect();
  } finally {
    files.remove();
  }
}

class Client {
  /** The settings in effect, by their names in lower case. */
  private effective: Settings = {};

  constructor(
    private readonly login: Login,
    private readonly openssh: OpenSshLogin,
    private readonly hop: Hop,
    private readonly files: LoginFiles,
  ) {}

  async connect(): Promise<Connection> {
    await this.readSettings();
    const [accepted] = this.hop.accepted;
    if (!accepted) return this.open(this.openssh.anyHostKey ? this.trusting('') : this.firstContact());
    const key = accepted.key === undefined ? await this.fetchKey(accepted) : accepted;
    return this.open(this.trusting(`* ${key.type ?? ''} ${key.key ?? ''}\n`, key.type), key);
  }

  private async readSettings(): Promise<void> {
    const ssh = this.start({}, '-G');
    const attempt = this.newAttempt();
    const [output, code] = await untilAborted(
      Promise.all([text(ssh.child.stdout), ssh.ended]),
      attempt.lost.signal,
    ).finally(() => {
      attempt.end();
      ssh.kill();
    });
    if (code !== 0) throw this.failureOf(ssh);
    for (const [, name = '', value = ''] of output.matchAll(/^(\S+) (.*)$/gm)) this.effective[name] = value;
  }

  /** The user's known hosts decide, as they would for ssh. A new key goes into our file and not into theirs. */
  private firstContact(): Settings {
    const { knownHosts } = this.openssh;
    const theirs =
      knownHosts === undefined
        ? (this.effective.userknownhostsfile ?? '').replace(/^none$/, '').replaceAll('%', '%%')
        : quoted(this.files.write('their_hosts', knownHosts));
    const isAsking = this.effective.stricthostkeychecking === 'ask';
    return {
      UserKnownHostsFile: `${quoted(this.files.write('known_hosts', ''))} ${theirs}`,
      ...(isAsking && { StrictHostKeyChecking: 'accept-new' }),
    };
  }

  /** Settings under which only `knownHosts` counts. If it is empty, any key is taken and written there. */
  private trusting(knownHosts: string, type?: string): Settings {
    const offered = (this.effective.hostkeyalgorithms ?? '').split(',').filter((name) => !name.includes('-cert-'));
    const rank = (name: string): number => Number(name.replace(/^rsa-sha2-\d+$/, 'ssh-rsa') !== type);
    return {
      UserKnownHostsFile: quoted(this.files.write('known_hosts', knownHosts)),
      GlobalKnownHostsFile: '/dev/null',
      StrictHostKeyChecking: knownHosts === '' ? 'accept-new' : 'yes',
      VerifyHostKeyDNS: 'no',
      ...(this.effective.knownhostscommand !== undefined && { KnownHostsCommand: 'none' }),
      ...(offered.length > 0 && { HostKeyAlgorithms: offered.toSorted((a, b) => rank(a) - rank(b)).join() }),
    };
  }

  /** ssh needs a whole key where we have only its fingerprint. These connections fetch it, and offer no credential. */
  private async fetchKey(wanted: HostKey): Promise<HostKey> {
    let first: HostKey | undefined;
    for (const type of wanted.type ? [wanted.type] : ['ssh-ed25519', 'ecdsa-sha2-nistp256', 'ssh-rsa']) {
      const ssh = this.start({ ...this.trusting('', type), PreferredAuthentications: 'none' }, '-s');
      ssh.child.stdin.end();
      ssh.child.stdout.resume();
      const attempt = this.newAttempt();
      await untilAborted(ssh.ended, attempt.lost.signal)
        .catch((error: unknown) => Promise.reject(explain(error, this.shownHop, stepOf(ssh.log()))))
        .finally(() => {
          attempt.end();
          ssh.kill();
        });
      const key = this.recordedKey();
      if (!key) throw this.failureOf(ssh);
      if (key.fingerprint === wanted.fingerprint) return key;
      first ??= key;
    }
    throw new WrongHostKey(this.login, this.shownHop, first ?? wanted);
  }

  private async open(settings: Settings, pinned?: HostKey): Promise<Connection> {
    const attempt = this.newAttempt();
    const { lost } = attempt;
    const ssh = this.start(settings, '-s');
    batchWrites(ssh.child.stdin);
    lost.signal.addEventListener('abort', () => ssh.kill());
    ssh.ended.then(
      () => lost.abort(this.failureOf(ssh)),
      (error: unknown) => lost.abort(error),
    );
    try {
      const link = await new Link({ input: ssh.child.stdout, output: ssh.child.stdin }, lost).greet();
      await resetOnExit(ssh.child.pid ?? 0);
      const presented = presentedKey(ssh.log());
      const key = pinned ?? this.recordedKey() ?? presented;
      if (!key) throw new TsvolError('FAILED', 'ssh did not say which host key it met', { hint: 'give hostkey' });
      const silence = (): number => performance.now() - link.heardAt;
      return { link, lost, hostKeys: { [addressOf(this.hop)]: key }, silence, ping: () => undefined };
    } catch (error) {
      lost.abort(error);
      await ssh.ended;
      const isOurs = error instanceof MalformedPacket || hasCode(error, 'ETIMEDOUT', 'UNSUPPORTED', 'FAILED');
      throw isOurs ? explain(error, this.shownHop, stepOf(ssh.log())) : this.loginFailureOf(ssh, pinned);
    } finally {
      attempt.end();
    }
  }

  private start(settings: Settings, mode: '-G' | '-s'): SshProcess {
    const known = Object.entries(FORCED_IF_KNOWN).filter(([name]) => name.toLowerCase() in this.effective);
    const { password, passphrase } = this.login;
    // With no secret to give, ssh must not try an empty one. Each try of a wrong one counts towards a ban.
    const prompts = {
      BatchMode: password === undefined && passphrase === undefined ? 'yes' : 'no',
      NumberOfPasswordPrompts: '1',
      ...(password === undefined && { PasswordAuthentication: 'no', KbdInteractiveAuthentication: 'no' }),
    };
    const all = { ...prompts, ...this.openssh.options, ...FORCED, ...Object.fromEntries(known), ...settings };
    const options = Object.entries(all).flatMap((pair) => ['-o', pair.join('=')]);
    return startSsh(
      [...this.files.args, ...options, mode, '--', this.hop.host, ...(mode === '-s' ? ['sftp'] : [])],
      this.files.env,
    );
  }

  private newAttempt(): Attempt {
    const seconds = Number(this.effective.connecttimeout) || this.login.connectSeconds;
    return new Attempt({ connectSeconds: Math.min(seconds, LONGEST_CONNECT_SECONDS) });
  }

  /** The key that ssh has added to our file. */
  private recordedKey(): HostKey | undefined {
    const key = this.files.read('known_hosts')?.trim().split(/\s+/)[2];
    return key === undefined ? undefined : { ...describeKey(Buffer.from(key, 'base64')), key };
  }

  private loginFailureOf(ssh: SshProcess, pinned: HostKey | undefined): TsvolError {
    const presented = presentedKey(ssh.log());
    if (pinned && presented && presented.fingerprint !== pinned.fingerprint) {
      return new WrongHostKey(this.login, this.shownHop, presented);
    }
    const progress = refusedLogin(ssh.log());
    if (!progress) return this.failureOf(ssh);
    const key = progress.offered.includes('publickey') ? unusableKey(ssh.log()) : undefined;
    if (key) {
      const path = this.files.originalOf(key.path);
      return new UnreadableKey('INVALID', `ssh cannot use the key ${quote(path)}: ${key.fault}`, {
        hint: 'check that file, and passphrase_file',
      });
    }
    return new LoginRefused(this.login, this.shownHop, { ...progress, question: this.files.read('question')?.trim() });
  }

  /** For errors: the alias, with the user and the port that it stands for. */
  private get shownHop(): Hop {
    const { user = this.hop.user, port = this.hop.port } = this.effective;
    return { ...this.hop, user, port: Number(port) };
  }

  private failureOf(ssh: SshProcess): TsvolError {
    const { path } = this.openssh.config;
    return failureIn(ssh.log().replaceAll(this.files.args[1] ?? path, path), path);
  }
}
