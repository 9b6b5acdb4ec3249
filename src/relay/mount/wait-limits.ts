import type { Session } from '../session/session.js';
import { type ExitingThread, blockedExitingThreads } from './exiting-threads.js';
import type { Reconnector } from './reconnector.js';

/** A server that is connected may just be slow, so it gets this long whatever `outage_timeout` says. */
const LEAST_STALL_MS = 10_000;
const SUSPECT_AFTER_MS = 1000;
const SILENT_MS = 2000;
/** How long a process is stuck before writes are confirmed early: if it exits by itself, and if it was killed. */
const EXITING_MS = 4000;
const KILLED_MS = 1000;
/** A killed process that is still stuck then is waiting for a lock that the call of a living one holds. */
const LAST_RESORT_MS = 6000;

/** Decides when calls have waited long enough: at `outage_timeout`, or when they keep a process from ending. */
export class WaitLimits {
  /** Since when each exiting thread has been stuck. */
  private stuck = new Map<string, number>();

  /** The value of `reconnects` when the limit was reached. Calls fail until the next reconnection changes that. */
  private expiredIn: number | undefined;

  constructor(
    private readonly session: Session,
    private readonly reconnector: Reconnector,
    private readonly source: string,
    public limitMs: number,
  ) {}

  /** To be called about twice a second. */
  check(): void {
    const { session } = this;
    const { outage, connection } = this.reconnector;
    const now = performance.now();
    const waited = now - (session.waitingSince ?? now);
    const isOver = outage
      ? Math.max(waited, now - outage.started) >= this.limitMs
      : waited >= Math.max(this.limitMs, LEAST_STALL_MS);
    if (isOver) this.expiredIn = this.reconnector.reconnects;
    if (this.expiredIn === this.reconnector.reconnects) {
      this.disconnect();
      session.failing = true;
      session.failWaiting();
    } else {
      if (!outage && waited > SUSPECT_AFTER_MS) connection?.ping();
      const stalled =
        waited > SUSPECT_AFTER_MS && ((connection?.silence() ?? 0) > SILENT_MS || waited > LEAST_STALL_MS);
      const holdsCalls = outage ? session.waitingSince !== undefined || this.stuck.size > 0 : stalled;
      this.releaseExiting(holdsCalls ? blockedExitingThreads(this.source) : [], now);
    }
    session.applyBackpressure();
  }

  private releaseExiting(threads: ExitingThread[], now: number): void {
    const { session } = this;
    const longest = (some: ExitingThread[]): number =>
      Math.max(0, ...some.map(({ directory }) => now - (this.stuck.get(directory) ?? now)));
    const killedMs = longest(threads.filter(({ killed }) => killed));
    const hasRoom = (killedMs < KILLED_MS && longest(threads) < EXITING_MS) || session.confirmWritesEarly();
    const lastResort = killedMs >= LAST_RESORT_MS;
    this.stuck = new Map(threads.map(({ directory }) => [directory, this.stuck.get(directory) ?? now]));
    if (lastResort || (killedMs >= KILLED_MS && session.hasInterrupted)) {
      this.disconnect();
      session.failWaiting({ onlyInterrupted: !lastResort });
    }
    session.failing = lastResort && !hasRoom;
  }

  /** A call must not be carried out after it has been failed. */
  private disconnect(): void {
    if (this.reconnector.outage) return;
    this.reconnector.connection?.lost.abort(new Error('the server stopped answering'));
    this.session.suspend();
  }
}
