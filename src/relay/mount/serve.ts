import { once } from 'node:events';
import { fstatSync, openSync, rmSync, statSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import type { Command, HostKeys, MountJob, RelayStatus } from '../messages.js';
import { Origins } from '../session/fuse-requests.js';
import { Session } from '../session/session.js';
import type { Connection } from '../ssh/connect.js';
import { gatherWrites } from '../batch-writes.js';
import { Patience } from './wait-limits.js';
import { Reconnector } from './reconnector.js';
import { findDirectory } from '../sftp/remote-directory.js';
import { DEVICE, sizeOptions, startSshfs, symlinkOptions } from './start-sshfs.js';

const CHECK_EVERY_MS = 500;

/** Starts sshfs. From then on the process lives until sshfs has ended and no write is owed. */
export async function serve(job: MountJob, connecting: Promise<Connection>): Promise<HostKeys> {
  const [connection, symlinks] = await Promise.all([connecting, symlinkOptions()]);
  const { link } = connection;
  const [root, sizes] = await Promise.all([findDirectory(link, job.path), sizeOptions(link)]);
  const { child, exited } = startSshfs(root, [...symlinks, ...sizes, ...job.sshfsOptions]);
  const { stdin: replies, stdout: requests } = child;
  if (!replies || !requests) throw new Error('sshfs has no pipes');
  gatherWrites(replies);
  replies.on('error', () => undefined);
  process.on('exit', () => child.kill('SIGKILL'));

  const { strictChown, containSymlinks, followSymlinks, transformSymlinks } = job;
  const policy = { root, strictChown, containSymlinks, followSymlinks, transformSymlinks };
  const origins = new Origins(DEVICE);
  const session = new Session({ requests, replies, origins }, link, policy);
  const reconnector = new Reconnector(session, connection, job.login);
  const patience = new Patience(session, reconnector, job.source, job.outageSeconds * 1000);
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
    origins.close();
    exitIfDone();
  });
  setInterval(() => {
    patience.check();
    exitIfDone();
  }, CHECK_EVERY_MS);

  await listen(job.controlSocket, (command) => {
    if (command.command === 'login') reconnector.renew(command.login, command.now);
    if (command.command === 'release') {
      if (session.owedWrites > 0) home ??= openSync(command.home, 'r');
      // sshfs does not end while a call waits, such as a read-ahead for a process that is gone.
      patience.limitMs = 0;
      patience.check();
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

/** One command and one reply on each connection. */
async function listen(path: string, obey: (command: Command) => RelayStatus): Promise<void> {
  const converse = (socket: Socket): void => {
    let text = '';
    socket.setEncoding('utf8').on('data', (part: string) => (text += part));
    socket.on('error', () => undefined);
    socket.on('end', () => {
      try {
        socket.end(JSON.stringify(obey(JSON.parse(text) as Command)));
      } catch {
        socket.destroy();
      }
    });
  };
  process.umask(0o077);
  await once(createServer({ allowHalfOpen: true }, converse).listen(path), 'listening');
  const { ino } = statSync(path);
  process.on('exit', () => {
    // The volume's next relay may have the name by now.
    if (statSync(path, { throwIfNoEntry: false })?.ino === ino) rmSync(path, { force: true });
  });
}
