/** Reads what ssh logs at the level DEBUG1. */
import { quote, TsvolError } from '../../common/errors.js';
import type { Attempt } from '../connection.js';
import type { LoginProgress } from '../failures.js';
import type { HostKey } from '../messages.js';

const HOST_KEY = /^debug1: Server host (?:key|certificate): (\S+?)(?:-cert-v01@openssh\.com)? (SHA256:[\w+/]+)/gm;
const NOISE = /^(debug\d|OpenSSH_|Warning: Permanently|Authenticated |Transferred|Bytes per|@|$)/;

/** The key that the server presented. A banner could imitate the line, so two that differ count as none. */
export function presentedKey(log: string): HostKey | undefined {
  const keys = [...log.matchAll(HOST_KEY)].map(([, type, fingerprint = '']) => ({ type, fingerprint }));
  return keys.every((key) => key.fingerprint === keys[0]?.fingerprint) ? keys[0] : undefined;
}

export function stepOf(log: string): Attempt['step'] {
  if (/^(Authenticated to |debug1: Authentication succeeded)/m.test(log)) return 'SFTP';
  if (log.includes('SSH2_MSG_NEWKEYS received')) return 'login';
  return /Connection established|Remote protocol version/.test(log) ? 'key exchange' : 'connecting';
}

/** How far a login got, if the server refused it. */
export function refusedLogin(log: string): LoginProgress | undefined {
  const offered = /: Permission denied \((.*)\)\.$/m.exec(log)?.[1]?.split(',');
  if (!offered || stepOf(log) !== 'login') return undefined;
  const passed = [...log.matchAll(/^Authenticated (?:using "(.*)" )?with partial success/gm)];
  const lastStep = log.slice(passed.at(-1)?.index);
  const refused = [...lastStep.matchAll(/Next authentication method: (password|keyboard-interactive)/g)].map(
    ([, method = '']) => method,
  );
  // A key whose public half ssh lacks is sent with no offer.
  if (/Offering public key|Trying private key.*\ndebug1: Authentications that/.test(lastStep))
    refused.unshift('publickey');
  return { accepted: passed.map(([, method = 'publickey']) => method), refused, offered };
}

/** Why ssh could not sign with a key, if that is what ended the login. The server has not refused such a key. */
export function unusableKey(log: string): { path: string; fault: string } | undefined {
  const lastStep = log.slice(log.lastIndexOf('with partial success') + 1);
  const [, path, fault] = /^Load key "(.*)": (.*)$/m.exec(lastStep) ?? [];
  if (path !== undefined && fault !== undefined) return { path, fault };
  const accepted = /^debug1: Server accepts key: (\S+)/m.exec(lastStep)?.[1];
  return accepted === undefined ? undefined : { path: accepted, fault: 'the passphrase is wrong or missing' };
}

/** ssh's own last words, as an error. */
export function failureIn(log: string, config: string): TsvolError {
  const said = log
    .split('\n')
    .filter((line) => !NOISE.test(line))
    .slice(-3)
    .join(' ')
    .slice(-600);
  const isFinal = /Host key verification failed|Permission denied|Unable to negotiate|Bad |line \d+/.test(said);
  const hint = said.includes('subsystem request failed')
    ? 'add "Subsystem sftp internal-sftp" to its sshd_config'
    : `check ${quote(config)}, and try "ssh -F" with it as root`;
  return new TsvolError(isFinal ? 'INVALID' : 'UNREACHABLE', `ssh failed: ${said || 'it ended'}`, { hint });
}
