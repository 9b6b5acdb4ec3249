import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode } from '../../common/errors.js';
import { whileAnswering } from '../connect.js';
import type { Connection } from '../connection.js';
import type { MountJob } from '../messages.js';
import { onWire } from '../sftp/remote-directory.js';
import { type Survey, survey } from '../survey.js';

export interface Start extends Survey {
  /** Missing if the mount starts without the server. */
  connection?: Connection;
  cause?: unknown;
}

/** dockerd's own start waits for the containers that it restarts, and so for their Mounts. */
const OFFLINE_AFTER_MS = 2000;

/** Waits for the first connection. A mount that may start without the server does so if that fails or is slow. */
export async function firstContact(job: MountJob, connecting: Promise<Connection>): Promise<Start> {
  const online = connecting.then(async (connection) => ({
    connection,
    ...(await whileAnswering(connection, job.login.connectSeconds * 1000, survey(connection.link, job))),
  }));
  const { offline } = job;
  if (!offline) return online;
  const late = new Error('the server has yet to answer');
  try {
    return await Promise.race([online, sleep(OFFLINE_AFTER_MS).then(() => Promise.reject(late))]);
  } catch (cause) {
    // A wrong credential or a missing directory will not go away with waiting.
    if (hasCode(cause, 'INVALID', 'NOT_FOUND', 'UNSUPPORTED')) throw cause;
    connecting.then(
      ({ lost }) => lost.abort(late),
      () => undefined,
    );
    return { root: onWire(job.path), facts: offline, cause };
  }
}
