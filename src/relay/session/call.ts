import type { ServerFacts } from '../messages.js';
import type { Link, OnReply } from '../sftp/link.js';
import type { Field } from '../sftp/packets.js';
import type { CopyUp } from './copy-up.js';
import type { DaemonThreads } from './daemon-threads.js';
import type { FuseRequests } from './fuse-requests.js';
import type { Handles } from './handles.js';
import type { RecentAttributes } from './recent-attributes.js';
import type { ServerTraits } from './server-traits.js';
import type { StartDirectories } from './start-directories.js';

/** One request of sshfs, which may have to be sent on several links before it is answered. */
export interface Call {
  /** Asks the server what `send` needs to know, if anything. Later calls wait meanwhile, so that they keep their order. */
  prepare?(link: Link): Promise<unknown> | undefined;
  send(link: Link, answer: OnReply): void;
  /** The answer that can be given while there is no link, if any. */
  answerOffline?(everConnected: boolean): Buffer | undefined;
  /**
   * For a call that must not take effect twice, after a link was lost with it: finds out what became of it.
   * Returns its answer, or nothing if it is to be sent again.
   */
  findOutcome?(link: Link, period: SentPeriod): Promise<Buffer | undefined>;
  /** It has been failed, and will not be sent again. */
  abandon?(): void;
  /** It was answered ahead of the server, which has now refused it. */
  refused?(): void;
  /** All but a read can be answered ahead of the server, since sshfs learns nothing from it but success. */
  kind?: 'read' | 'write' | 'flush' | 'close';
}

/** The time in which the server may have carried a call out, by `performance.now()`. */
export interface SentPeriod {
  from: number;
  to: number;
}

export interface Policy {
  /** The remote directory, as an SFTP string. */
  root: string;
  strictChown: boolean;
  containSymlinks: boolean;
  followSymlinks: boolean;
  transformSymlinks: boolean;
  /** Containers may start while the server is away. */
  startsOffline: boolean;
  lastSeen: ServerFacts;
}

export interface Context extends Policy {
  handles: Handles;
  recent: RecentAttributes;
  server: ServerTraits;
  copyUp: CopyUp;
  startDirectories: StartDirectories;
  fuseRequests: FuseRequests;
  daemon: DaemonThreads;
  /** How many changes of mode or time the server refused in a copy-up. */
  skippedChanges: number;
}

/** A call that can be repeated freely. `onReply` may replace the reply. */
export function repeatable(type: number, fields: Field[], onReply = (reply: Buffer): Buffer => reply): Call {
  return { send: (link, answer) => link.send(type, fields, (reply) => answer(onReply(reply))) };
}
