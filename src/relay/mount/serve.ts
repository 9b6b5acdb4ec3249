import { once } from 'node:events';
import { fstatSync, openSync } from 'node:fs';
import { batchWrites } from '../batch-writes.js';
import type { HostKeys, MountJob, RelayStatus } from '../messages.js';
import { FuseRequests } from '../session/fuse-requests.js';
import { Session } from '../session/session.js';
import { findDirectory } from '../sftp/remote-directory.js';
import type { Connection } from '../ssh/connect.js';
import { listenForCommands } from './control-socket.js';
import { Reconnector } from './reconnector.js';
import { DEVICE, sizeOptions, startSshfs, symlinkOptions } from './start-sshfs.js';
import { WaitLimits } from './wait-limits.js';

const CHECK_EVERY_MS = 500;

/** Starts sshfs. From then on the process lives until sshfs has ended and no write is owed. */
export async function serve(job: MountJob, connecting: Promise<Connection>): Promise<HostKeys> {
  const [connection, symlinks] = await Promise.all([connecting, symlinkOptions()]);
  const { link } = connection;
  const [root, sizes] = await Promise.all([findDirectory(link, job.path), sizeOptions(link)]);
  const { child, exited } = startSshfs(root, [...symlinks, ...sizes, ...job.sshfsOptions]);
  const { stdin: replies, stdout: requests } = child;
  if (!replies || !requests) throw new Error('sshfs has no pipes');
  batchWrites(replies);
  replies.on('error', () => undefined);
  process.on('exit', () => child.kill('SIGKILL'));

  const { strictChown, containSymlinks, followSymlinks, transformSymlinks } = job;
  const policy = { root, strictChown, containSymlinks, followSymlinks, transformSymlinks };
  const fuseRequests = new FuseRequests(DEVICE);
  const session = new Session({ requests, replies, fuseRequests }, link, policy);
  const reconnector = new Reconnector(session, connection, job.login);
  const limits = new WaitLimits(session, reconnector, job.source, job.outageSeconds * 1000);
  void reconnector.run();
  // sshfs greets us once it has accepted its options.
  await Promise.race([once(requests, 'data'), exited]);

  let serving = true;
  /** The volume's directory, if writes were still owed at the unmount. */
  let home: number | undefined;
  const exitIfDone = (): void => {
    if (serving || (session.owedWrites > 0 && (home === undefined || fstatSync(home).nlink > 0))) return;
    process.exit(0);
  };
  child.on('exit', () => {
    serving = false;
    fuseRequests.close();
    exitIfDone();
  });
  setInterval(() => {
    limits.check();
    exitIfDone();
  }, CHECK_EVERY_MS);

  await listenForCommands(job.controlSocket, (command) => {
    if (command.command === 'login') reconnector.renew(command.login, command.now);
    if (command.command === 'release') {
      if (session.owedWrites > 0) home ??= openSync(command.home, 'r');
      // sshfs does not end while a call waits, such as a read-ahead for a process that is gone.
      limits.limitMs = 0;
      limits.check();
    }
    return statusOf(session, reconnector, serving);
  });
  return connection.hostKeys;
}

function statusOf(session: Session, { outage, reconnects }: Reconnector, serving: boolean): RelayStatus {
  const { owedWrites, lostWrites, failing } = session;
  const status = { serving, reconnects, owedWrites, lostWrites };
  if (!outage) return status;
  const { cause, loginRefused } = outage;
  return { ...status, outage: { since: outage.since.toISOString(), cause, failing, loginRefused } };
}
