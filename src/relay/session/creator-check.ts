import { posix } from 'node:path';
import type { Link } from '../sftp/link.js';
import { ATTR, type Attributes, FXP, handleOf, OPEN } from '../sftp/packets.js';
import type { SentPeriod } from './call.js';
import { SCRATCH_PREFIX } from './probe.js';

/** Times are in whole seconds, and a server may finish a request after the link is lost. */
const SLACK_SECONDS = 2;

/**
 * Whether a new file or directory is the one that an unanswered call made, and not another client's: a lock must not
 * get two holders. It has to belong to our account and date from the period in which the call was on its way. SFTP
 * tells neither the account nor the server's time, so a probe file is made beside it, examined and removed.
 */
export async function wasCreatedByUs(
  link: Link,
  path: string,
  found: Attributes,
  period: SentPeriod,
): Promise<boolean> {
  const probePath = posix.join(posix.dirname(path), SCRATCH_PREFIX);
  const asked = performance.now();
  const [, opened, probe] = await Promise.all([
    link.ask(FXP.REMOVE, probePath),
    link.ask(FXP.OPEN, probePath, OPEN.WRITE | OPEN.CREATE | OPEN.EXCLUSIVE, ATTR.MODE, 0o600),
    link.lstat(probePath),
  ]);
  const answered = performance.now();
  const remote = handleOf(opened);
  if (remote !== undefined) link.send(FXP.CLOSE, [remote]);
  await link.ask(FXP.REMOVE, probePath);

  if (probe?.mtime === undefined || found.mtime === undefined || probe.uid !== found.uid) return false;
  const age = probe.mtime - found.mtime;
  return age >= (asked - period.to) / 1000 - SLACK_SECONDS && age <= (answered - period.from) / 1000 + SLACK_SECONDS;
}
