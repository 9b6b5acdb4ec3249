import type { Readable, Writable } from 'node:stream';
import { MiB } from '../../common/units.js';
import { splitPackets } from '../sftp/framing.js';
import { greetingForSshfs } from '../sftp/greeting.js';
import type { Link } from '../sftp/link.js';
import { FXP, idOf, STATUS, statusOf, statusReply, typeOf } from '../sftp/packets.js';
import type { Call, Context, Policy } from './call.js';
import { CopyUp } from './copy-up.js';
import { DaemonThreads } from './daemon-threads.js';
import type { FuseRequests } from './fuse-requests.js';
import { Handles } from './handles.js';
import { planCall } from './plan-call.js';
import { RecentAttributes } from './recent-attributes.js';
import { ServerTraits } from './server-traits.js';
import { StartDirectories } from './start-directories.js';

/** The sshfs process, as the session sees it. */
export interface Sshfs {
  requests: Readable;
  replies: Writable;
  fuseRequests: FuseRequests;
  stopReportingCloses: () => void;
}

interface Pending {
  id: number;
  call: Call;
  bytes: number;
  origin: bigint | undefined;
  /** sshfs has had its answer, and the server has yet to do the work. */
  owed: boolean;
  firstSent?: number;
  /** When the last link that it was sent on was lost. */
  lost?: number;
}

/** With this much unanswered, sshfs is made to wait. */
const MAX_HELD_BYTES = 8 * MiB;
/** What a call costs beside its packet. */
const CALL_BYTES = 1024;

/** The one SFTP conversation that sshfs sees, carried on over one link after another. */
export class Session {
  /** Since when calls have waited with no answer to any, by `performance.now()`. */
  waitingSince: number | undefined;
  /** Calls that the server has answered. */
  answered = 0;
  lostWrites = 0;
  /** While set, and with no link, new calls fail at once. */
  failing = false;
  /** In the order of their arrival, which is the order in which they are sent again. */
  private readonly pending = new Set<Pending>();
  readonly context: Context;
  private link: Link | undefined;
  private heldBytes = 0;
  private extraBytes = 0;

  /** The calls that wait to be sent while an earlier one is being prepared. */
  private unsent: Pending[] | undefined;
  private everConnected = false;

  /** Calls wait until `resume` has brought the first link. */
  constructor(
    private readonly sshfs: Sshfs,
    policy: Policy,
  ) {
    const { root, lastSeen } = policy;
    this.context = {
      ...policy,
      handles: new Handles(),
      recent: new RecentAttributes(),
      server: new ServerTraits(root, sshfs.stopReportingCloses),
      copyUp: new CopyUp(root),
      startDirectories: new StartDirectories(root, lastSeen.directories),
      fuseRequests: sshfs.fuseRequests,
      daemon: new DaemonThreads(),
      skippedChanges: 0,
    };
    const receive = (packet: Buffer): void => {
      if (typeOf(packet) === FXP.INIT) sshfs.replies.write(greetingForSshfs(lastSeen.extensions));
      else if (!sshfs.fuseRequests.note(packet)) this.accept(packet);
    };
    sshfs.requests.on('data', splitPackets(receive));
  }

  get owedWrites(): number {
    return [...this.pending].filter(({ owed, call }) => owed && call.kind === 'write').length;
  }

  /** The link is lost. Calls wait from now on. */
  suspend(): void {
    if (this.link) for (const pending of this.pending) pending.lost = performance.now();
    this.link = undefined;
    this.unsent = undefined;
    this.context.handles.disconnect();
    for (const pending of [...this.pending]) this.answerOffline(pending);
  }

  /** Carries on over a new link. If that is lost too, this rejects and can be done again. */
  async resume(link: Link): Promise<void> {
    this.context.server.meet(link);
    // Names come first, since a rename decides where an open file is to be found.
    for (const pending of [...this.pending]) {
      const { call, firstSent: from, lost: to } = pending;
      const reply = from === undefined || to === undefined ? undefined : await call.findOutcome?.(link, { from, to });
      if (reply) this.finish(pending, reply);
    }
    await this.context.handles.reopen(link);
    this.link = link;
    this.everConnected = true;
    this.failing = false;
    for (const pending of [...this.pending]) this.send(pending, link);
  }

  /** Gives EIO to the calls that wait, or only to those that a signal has interrupted. There must be no link. */
  failWaiting({ onlyInterrupted = false } = {}): void {
    const { waitingSince } = this;
    for (const pending of onlyInterrupted ? this.interrupted() : [...this.pending]) this.fail(pending);
    this.waitingSince = onlyInterrupted && this.pending.size > 0 ? waitingSince : undefined;
  }

  get hasInterrupted(): boolean {
    return this.interrupted().length > 0;
  }

  /**
   * Answers the waiting writes ahead of the server and keeps them, so that a process can close its files and end.
   * Makes room for a write that is stuck halfway, and returns false if there is no more to give.
   */
  confirmWritesEarly(): boolean {
    for (const pending of this.pending) {
      if (pending.call.kind === 'write' || pending.call.kind === 'flush') this.confirmEarly(pending);
    }
    if (!this.sshfs.requests.isPaused()) return true;
    if (this.extraBytes >= 2 * MAX_HELD_BYTES) return false;
    this.extraBytes += MAX_HELD_BYTES / 2;
    this.applyBackpressure();
    return true;
  }

  /** Stops reading from sshfs while too much is unanswered, unless calls are failing anyway. */
  applyBackpressure(): void {
    if (this.heldBytes > MAX_HELD_BYTES + this.extraBytes && !this.failing) this.sshfs.requests.pause();
    else this.sshfs.requests.resume();
  }

  private interrupted(): Pending[] {
    return [...this.pending].filter(({ owed, origin }) => !owed && this.sshfs.fuseRequests.wasInterrupted(origin));
  }

  private accept(packet: Buffer): void {
    const fuse = this.sshfs.fuseRequests.take();
    const origin = fuse?.unique;
    const call = planCall(this.context, packet, fuse);
    const pending: Pending = { id: idOf(packet), call, origin, bytes: packet.length + CALL_BYTES, owed: false };
    this.pending.add(pending);
    this.heldBytes += pending.bytes;
    this.waitingSince ??= performance.now();
    if (this.link) this.send(pending, this.link);
    else if (!this.answerOffline(pending) && this.failing) this.fail(pending);
    this.applyBackpressure();
  }

  private answerOffline(pending: Pending): boolean {
    const reply = pending.call.answerOffline?.(this.everConnected);
    if (!reply) return false;
    const { waitingSince } = this;
    this.finish(pending, reply);
    // This is no sign of life from the server.
    if (this.pending.size > 0) this.waitingSince = waitingSince;
    return true;
  }

  private send(pending: Pending, link: Link): void {
    if (this.unsent) {
      this.unsent.push(pending);
      return;
    }
    const preparing = pending.call.prepare?.(link);
    if (!preparing) {
      this.sendPrepared(pending, link);
      return;
    }
    const later: Pending[] = (this.unsent = []);
    const proceed = (): void => {
      if (this.unsent !== later) return;
      this.unsent = undefined;
      this.sendPrepared(pending, link);
      for (const next of later) this.send(next, link);
    };
    link.run(preparing.then(proceed));
  }

  private sendPrepared(pending: Pending, link: Link): void {
    pending.firstSent ??= performance.now();
    pending.call.send(link, (reply) => {
      this.answered++;
      this.finish(pending, reply);
    });
  }

  private fail(pending: Pending): void {
    if (pending.call.kind === 'close') this.confirmEarly(pending);
    if (pending.owed) return;
    pending.call.abandon?.();
    this.finish(pending, statusReply(STATUS.IO_ERROR));
  }

  private confirmEarly(pending: Pending): void {
    if (!pending.owed) this.reply(pending, statusReply(STATUS.OK));
    pending.owed = true;
  }

  private finish(pending: Pending, reply: Buffer): void {
    if (!this.pending.delete(pending)) return;
    this.heldBytes -= pending.bytes;
    if (this.pending.size === 0) this.extraBytes = 0;
    this.waitingSince = this.pending.size > 0 ? performance.now() : undefined;
    if (!pending.owed) {
      this.reply(pending, reply);
    } else if (pending.call.kind === 'write' && statusOf(reply) !== STATUS.OK) {
      this.lostWrites++;
      pending.call.refused?.();
    }
    this.applyBackpressure();
  }

  private reply({ id, call, origin }: Pending, reply: Buffer): void {
    if (call.kind === 'read' && (statusOf(reply) ?? STATUS.EOF) !== STATUS.EOF) this.sshfs.fuseRequests.fail(origin);
    reply.writeUInt32BE(id, 5);
    this.sshfs.replies.write(reply);
  }
}
