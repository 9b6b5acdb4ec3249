import { accessSync, constants, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { TsvolError } from '../../common/errors.js';
import { asHostPath, HOST_ROOT } from '../../linux/host.js';
import { tidyKey } from '../key-text.js';
import type { Login, OpenSshLogin } from '../messages.js';

/** ssh takes the first value that it finds, so these hold only where the user's file is silent. Jump hosts get them too. */
const DEFAULTS = `
Match all
StrictHostKeyChecking accept-new
ServerAliveInterval 10
ConnectTimeout 10
`;

/** ssh runs this for each prompt. It answers those for a secret, and notes any other for the error. */
const ASKPASS = `#!/bin/sh
case $1 in
  "Enter passphrase for"*) exec cat "$TSVOL_LOGIN/passphrase" ;;
  *"(yes/no"*) exit 1 ;;
  *[Cc]ode*|*[Tt]oken*|*OTP*|*[Nn]ew\\ *) printf %s "$1" >"$TSVOL_LOGIN/question" ;;
esac
exec cat "$TSVOL_LOGIN/password"
`;

/**
 * The files that ssh reads to log in, in a directory of root's under /run. They are copies, because ssh does not read
 * a file as every editor saves it. Remove them once the login has ended.
 */
export class LoginFiles {
  private readonly directories: string[];
  private readonly directory: string;
  private readonly keyPath: string | undefined;
  /** Arguments and variables that make ssh use the files. */
  readonly args: string[];
  readonly env: Record<string, string | undefined>;

  constructor({ keys: [key], password, passphrase }: Login, openssh: OpenSshLogin) {
    this.directory = mkdtempSync(openssh.scratchPrefix);
    this.directories = [this.directory];
    this.keyPath = key?.path;
    process.on('exit', this.remove);
    this.args = ['-F', this.write('config', `${openssh.config.text}${DEFAULTS}`)];
    this.env = { SSH_AUTH_SOCK: openssh.agentSocket };
    if (key) {
      this.args.push('-i', this.write('identity', `${tidyKey(key.text)}\n`));
      const certificate = `${key.path}-cert.pub`;
      if (existsSync(join(HOST_ROOT, certificate))) this.args.push('-o', `CertificateFile=${quoted(certificate)}`);
    }
    if (password === undefined && passphrase === undefined) return;
    this.write('password', `${password ?? ''}\n`);
    this.write('passphrase', `${passphrase ?? ''}\n`);
    // Before 8.4, ssh asks a program only if there is a display.
    const asking = { SSH_ASKPASS: this.writeAskpass(), SSH_ASKPASS_REQUIRE: 'force', DISPLAY: 'none' };
    Object.assign(this.env, asking, { TSVOL_LOGIN: asHostPath(this.directory) });
  }

  /** Returns the path as ssh sees it. */
  write(name: string, text: string): string {
    writeFileSync(join(this.directory, name), text, { mode: 0o600 });
    return asHostPath(join(this.directory, name));
  }

  /** The path of a key as the user knows it. */
  originalOf(path: string): string {
    return path === asHostPath(join(this.directory, 'identity')) ? (this.keyPath ?? path) : path;
  }

  read(name: string): string | undefined {
    const path = join(this.directory, name);
    return existsSync(path) ? readFileSync(path, 'utf8') : undefined;
  }

  readonly remove = (): void => {
    process.off('exit', this.remove);
    for (const directory of this.directories) rmSync(directory, { recursive: true, force: true });
  };

  /** /run is often mounted noexec. The script holds no secret, so it can lie elsewhere. */
  private writeAskpass(): string {
    for (const parent of [
      this.directory,
      join(HOST_ROOT, 'var/tmp'),
      join(HOST_ROOT, 'tmp'),
      join(HOST_ROOT, 'var/lib'),
    ]) {
      try {
        const directory = mkdtempSync(join(parent, 'tsvol-askpass-'));
        this.directories.push(directory);
        const path = join(directory, 'askpass');
        writeFileSync(path, ASKPASS, { mode: 0o700 });
        accessSync(path, constants.X_OK);
        return asHostPath(path);
      } catch {
        // The next one may do.
      }
    }
    this.remove();
    throw new TsvolError('UNSUPPORTED', 'ssh cannot be given a password: no program may run in /run, /var or /tmp', {
      hint: 'log in with a key that has no passphrase, or with an agent',
    });
  }
}

/** A path as the value of an ssh option. */
export function quoted(path: string): string {
  return `"${path.replace(/["\\]/g, '\\$&').replaceAll('%', '%%')}"`;
}
