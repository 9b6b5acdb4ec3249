/** Turns what restic has printed into a cause and a cure. It has distinct exit codes only from 0.17, so its words decide. */
import { MASK } from '../../backends/option-kinds.js';
import { type ErrorCode, quote, TsvolError } from '../../common/errors.js';
import type { Repository } from './repository.js';

const MISSING =
  /repository does not exist|unable to open config file: .*(no such file or directory|(file|key|bucket|blob|container|>) does not exist|object doesn't exist|object not found)/i;
const FULL =
  /no space left|disk quota exceeded|insufficient storage|storage backend has reached|quota ?exceeded|SSH_FX_FAILURE/i;
const REFUSED =
  /permission denied|read-only file system|access denied|unauthorized|forbidden|access key id|signature we calculated|host key verification/i;
const UNREACHABLE =
  /dial tcp|connection (refused|reset|timed out|lost)|no route to host|no such host|timeout|unable to start the sftp session|ssh command exited|x509:|bad gateway|service unavailable/i;
const DAMAGED =
  /repository contains errors|ciphertext verification failed|invalid data returned|not found in (index|repository)/i;
const MAX_DETAIL = 300;

/** Whether restic is trying again, as from 0.17 it does for 15 minutes, at something that will not mend by itself. */
export function isHopeless(retries: string[]): boolean {
  const last = retries.at(-1) ?? '';
  return FULL.test(last) || REFUSED.test(last) || retries.filter((line) => line.includes('<config/')).length > 1;
}

/** The code is NOT_FOUND only if the store has answered that there is no repository, and IN_USE only for a lock. */
export function explainFailure(repository: Repository, lines: string[]): TsvolError {
  const named = `the repository ${quote(repository.location)}`;
  const said = (pattern: RegExp): string | undefined => lines.findLast((line) => pattern.test(line));
  const fail = (code: ErrorCode, cause: string, line: string, hint: string): TsvolError =>
    new TsvolError(code, `${cause} (${detailOf(repository, line)})`, { hint });
  let line;
  if (said(/wrong password or no key found/)) {
    return new TsvolError('INVALID', `the password does not open ${named}`, {
      hint: 'give the password file that it was made with',
    });
  }
  if (said(MISSING)) {
    return new TsvolError('NOT_FOUND', `there is no repository at ${quote(repository.location)}`, {
      hint: 'check the address, and that its disk is mounted; if it is gone for good, make another with "restic init"',
    });
  }
  if ((line = said(/already locked/))) {
    const hint = 'try again later; a lock that another host has abandoned ends after 30 minutes';
    return fail('IN_USE', `${named} is locked`, line.replace(/.*already locked /, ''), hint);
  }
  if ((line = said(FULL))) {
    return line.includes(repository.cache) || line.includes('restic-temp-pack')
      ? fail('NO_SPACE', "no space is left for restic's own files", line, 'free some on this host')
      : fail('NO_SPACE', `the store of ${named} is full`, line, 'free some space there, or keep fewer backups');
  }
  const login = repository.location.startsWith('sftp:')
    ? "check that root's ssh on this host logs in there with no prompt"
    : undefined;
  if ((line = said(REFUSED))) {
    return fail(
      'FAILED',
      `the store of ${named} denies access`,
      line,
      login ?? 'check its credentials and permissions',
    );
  }
  if ((line = said(/^subprocess \w+: /) ?? said(UNREACHABLE)) && said(UNREACHABLE)) {
    return fail(
      'UNREACHABLE',
      `${named} cannot be reached`,
      line,
      login ?? 'check its address, and that its server is up',
    );
  }
  if ((line = said(DAMAGED))) {
    const hint = 'run "restic check --read-data" on it for the details and the repair, and keep the volumes until then';
    return fail('DAMAGED', `${named} is damaged`, line, hint);
  }
  line = said(/^Fatal: /) ?? lines[0] ?? 'no reason given';
  return fail('FAILED', `restic failed on ${named}`, line, 'run restic on it by hand to see more');
}

/** One of restic's lines, short and with no secret. */
export function detailOf({ secrets }: Repository, line: string): string {
  const bare = line.replace(/^Fatal: |^.* returned error, retrying after \S+ /, '').replace(/(?<=:\/\/)[^/\s]*@/g, '');
  const masked = secrets.reduce((text, secret) => text.replaceAll(secret, MASK), bare);
  return masked.length > MAX_DETAIL ? `${masked.slice(0, MAX_DETAIL)}...` : masked;
}
