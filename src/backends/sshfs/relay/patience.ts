import type { Session } from '../session/session.js';
import { stuckDyingThreads } from './dying.js';
import type { Reconnector } from './reconnector.js';

/** A server that is connected may just be slow, so it gets this long whatever `outage_timeout` says. */
const LEAST_STALL_MS = 10_000;
const SUSPECT_AFTER_MS = 1000;
const SILENT_MS = 2000;
/** How long a dying process is stuck before its writes are taken over, and before the other calls fail. */
const TAKE_OVER_MS = 1500;
const FAIL_MS = 4000;

/** Decides when calls have waited long enough: at `outage_timeout`, or when they keep a process from ending. */
export class Patience {
  /** Since when each dying thread has been stuck. */
  private stuck = new Map<string, number>();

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
    if (outage && Math.max(waited, now - outage.started) >= this.limitMs) {
      this.fail();
      return;
    }
    if (!outage && waited >= Math.max(this.limitMs, LEAST_STALL_MS)) {
      this.fail();
      return;
    }
    if (session.failing && this.stuck.size === 0) return;

    if (!outage && waited > SUSPECT_AFTER_MS) connection.ping();
    const stalled = waited > SUSPECT_AFTER_MS && (connection.silence() > SILENT_MS || waited > LEAST_STALL_MS);
    const holdsCalls = outage ? session.waitingSince !== undefined || this.stuck.size > 0 : stalled;
    const threads = holdsCalls ? stuckDyingThreads(this.source) : [];
    this.stuck = new Map(threads.map((thread) => [thread, this.stuck.get(thread) ?? now]));
    session.failing = false;
    this.freeTheDying(now - Math.min(now, ...this.stuck.values()));
  }

  /** The gentlest step first, since each also touches the calls of living processes. */
  private freeTheDying(stuckMs: number): void {
    if (stuckMs < TAKE_OVER_MS) return;
    const hasRoom = this.session.takeOverWrites();
    if (stuckMs < FAIL_MS) return;
    this.disconnect();
    this.session.failWaiting({ spareWrites: true });
    this.session.failing = !hasRoom;
    this.session.regulate();
  }

  private fail(): void {
    this.stuck.clear();
    if (!this.session.failing) this.disconnect();
    this.session.failing = true;
    this.session.failWaiting();
    this.session.regulate();
  }

  /** A call must not be carried out, or inquired into, after it has been failed. */
  private disconnect(): void {
    this.reconnector.connection.lost.abort(new Error('the server stopped answering'));
    this.session.suspend();
  }
}
