/** Turns what rclone says into a cause and a cure. */
import { type ErrorCode, TsvolError } from '../../common/errors.js';
import { MASK } from '../option-kinds.js';

const KINDS: [said: RegExp, code: ErrorCode, cause: string, hint: string][] = [
  [/knownhosts:/, 'FAILED', "the server's host key is not the known one", 'check sftp-known-hosts-file'],
  [
    /x509:|tls: /,
    'FAILED',
    "the server's certificate was not accepted",
    "check the address, and the host's certificates",
  ],
  [
    /when revealing password|decrypt password|is it obscured/,
    'INVALID',
    'a password is not obscured',
    'give what "rclone obscure" prints for it',
  ],
  [
    /unable to authenticate|unexpected message type 51|Unauthorized|Forbidden|AccessDenied|InvalidAccessKeyId|SignatureDoesNotMatch|Auth\w+Fail|invalid_grant|token expired|empty token|(status ?code:?|error|response) 40[13]\b|\b530 |logon is invalid/i,
    'FAILED',
    'the login was refused',
    'check the user, password, keys or token, and what they may reach',
  ],
  [
    /connection (refused|reset)|no such host|no route to host|network is unreachable|i\/o timeout|deadline exceeded|timeout awaiting|dial (tcp|udp)|\bEOF\b|Bad Gateway|Service Unavailable/i,
    'UNREACHABLE',
    'the remote cannot be reached',
    'check its address, and that it is up',
  ],
  [
    /directory not found|NoSuchBucket|ContainerNotFound/,
    'NOT_FOUND',
    'its bucket or directory does not exist',
    'check the path, or make it with "rclone mkdir"',
  ],
  [/is a file not a directory|not a directory/, 'INVALID', 'the path is a file', 'give a directory'],
];
const SHOWN_CHARACTERS = 300;

/** `said` is the end of rclone's error output. */
export function explain(said: string, secrets: string[]): TsvolError {
  const text = scrub(said, secrets);
  const entries = text.split(/^\d{4}\/\d\d\/\d\d \d\d:\d\d:\d\d /m);
  const last = (entries.at(-1) ?? '')
    .replace(/\s+/g, ' ')
    .replace(/^(ERROR|NOTICE|CRITICAL) ?: /, '')
    .trim();
  const shown = last.length > SHOWN_CHARACTERS ? `...${last.slice(-SHOWN_CHARACTERS)}` : last;
  const [, code = 'FAILED', cause = 'rclone failed', hint] = KINDS.find(([pattern]) => pattern.test(last)) ?? [];
  return new TsvolError(code, `${cause} (${shown})`, { hint });
}

function scrub(said: string, secrets: string[]): string {
  const spellings = secrets.flatMap((secret) => [secret, JSON.stringify(secret).slice(1, -1)]);
  return spellings
    .reduce((text, secret) => text.replaceAll(secret, MASK), said)
    .replace(/(?<=:\/\/)[^\s/]*(?=@)/g, MASK)
    .replace(/(?<=:\/\/[^\s?"]*\?)[^\s"]+/g, '...');
}
