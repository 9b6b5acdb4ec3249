import { once } from 'node:events';
import { fstatSync, openSync } from 'node:fs';
import { batchWrites } from '../batch-writes.js';
import type { Connection } from '../connection.js';
import type { Contact, MountJob, RelayStatus } from '../messages.js';
import { FuseRequests } from '../session/fuse-requests.js';
import { Session } from '../session/session.js';
import { inspectSshfs } from '../sshfs-program.js';
import { listenForCommands } from './control-socket.js';
import { firstContact } from './first-contact.js';
import { Reconnector } from './reconnector.js';
import { DEVICE, startSshfs } from './start-sshfs.js';
import { WaitLimits } from './wait-limits.js';

const CHECK_EVERY_MS = 500;

/** Starts sshfs. From then on the process lives until sshfs has ended and no write is owed. */
export async function serve(job: MountJob, connecting: Promise<Connection>): Promise<Contact> {
  const [start, ownOptions] = await Promise.all([firstContact(job, connecting), inspectSshfs()]);
  const { root, facts, connection } = start;
  const { child, exited, stopReportingCloses } = startSshfs(job, start, ownOptions);
  const { stdin: replies, stdout: requests } = child;
  if (!replies || !requests) throw new Error('sshfs has no pipes');
  batchWrites(replies);
  replies.on('error', () => undefined);
  process.on('exit', () => child.kill('SIGKILL'));

  const { strictChown, containSymlinks, followSymlinks, transformSymlinks } = job;
  const lastSeen = { ...facts, directories: { ...job.directories, ...facts.directories } };
  const startsOffline = job.offline !== undefined;
  const policy = { root, strictChown, containSymlinks, followSymlinks, transformSymlinks, lastSeen, startsOffline };
  const fuseRequests = new FuseRequests(DEVICE);
  // sshfs greets us once it has accepted its options.
  const greeted = once(requests, 'data');
  const session = new Session({ requests, replies, fuseRequests, stopReportingCloses }, policy);
  session.context.daemon.setDaemon(job.daemonPid);
  if (connection) await session.resume(connection.link);
  const reconnector = new Reconnector(session, job, start);
  const limits = new WaitLimits(session, reconnector, job.source, job.outageSeconds * 1000);
  void reconnector.run();
  await Promise.race([greeted, exited]);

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
    if (command.command === 'status') session.context.daemon.setDaemon(command.daemonPid);
    if (command.command === 'login') {
      reconnector.renew(command.login, command.now);
      if (command.outageSeconds !== undefined) limits.limitMs = command.outageSeconds * 1000;
    }
    if (command.command === 'release') {
      if (session.owedWrites > 0) home ??= openSync(command.home, 'r');
      // sshfs does not end while a call waits, such as a read-ahead for a process that is gone.
      limits.limitMs = 0;
      limits.check();
    }
    return { ...statusOf(session, reconnector, serving), path: job.path };
  });
  return connection ? { hostKeys: connection.hostKeys, server: lastSeen } : {};
}

function statusOf(session: Session, { outage, reconnects }: Reconnector, serving: boolean): RelayStatus {
  const { owedWrites, lostWrites, failing } = session;
  const { server, skippedChanges, startDirectories } = session.context;
  const learned = { limits: server.limits, skippedChanges, directories: startDirectories.all };
  const status = { serving, reconnects, owedWrites, lostWrites, ...learned };
  if (!outage) return status;
  const { cause, loginRefused } = outage;
  return { ...status, outage: { since: outage.since.toISOString(), cause, failing, loginRefused } };
}
