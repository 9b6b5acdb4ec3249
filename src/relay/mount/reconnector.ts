import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { describeError } from '../../common/errors.js';
import { addressOf } from '../endpoint.js';
import type { HostKeys, Login } from '../messages.js';
import type { Session } from '../session/session.js';
import { connect, type Connection } from '../ssh/connect.js';
import { LoginRefused } from '../ssh/failures.js';
import { UnreadableKey } from '../ssh/private-key.js';

export interface Outage {
  since: Date;
  /** The same moment by `performance.now()`. */
  started: number;
  cause: string;
  /** Only another key or password will help, so the daemon keeps reading their files. */
  loginRefused: boolean;
}

const FIRST_DELAY_MS = 50;
const MAX_DELAY_MS = 5000;
/** Servers ban clients that keep failing to log in. */
const REFUSED_DELAY_MS = 60_000;

/** Gives the session a new link whenever it has lost one, for as long as the process lives. */
export class Reconnector {
  outage: Outage | undefined;
  reconnects = 0;
  private login: Login;
  private wake = new AbortController();

  constructor(
    private readonly session: Session,
    /** The latest. It is in use unless there is an outage. */
    public connection: Connection,
    login: Login,
  ) {
    this.login = pinned(login, connection.hostKeys);
  }

  async run(): Promise<never> {
    let failures = 0;
    for (;;) {
      const { signal } = this.connection.lost;
      const [connectedAt, answered] = [performance.now(), this.session.answered];
      if (!signal.aborted) await once(signal, 'abort');
      this.session.suspend();
      const cause = describeError(signal.reason);
      const outage = { since: new Date(), started: performance.now(), cause, loginRefused: false };
      this.outage = outage;
      // A server that accepts the connection and drops it at once counts as down.
      if (this.session.answered > answered || outage.started - connectedAt > MAX_DELAY_MS) failures = 0;
      while (!(await this.tryAgain(outage, failures++)));
      this.outage = undefined;
      this.reconnects++;
    }
  }

  renew(login: Login, now = false): void {
    const renewed = pinned(login, this.connection.hostKeys);
    const changed = !isDeepStrictEqual(renewed, this.login);
    if (changed) this.login = renewed;
    if (changed || now) this.wake.abort();
  }

  private async tryAgain(outage: Outage, failures: number): Promise<boolean> {
    const longest = outage.loginRefused ? REFUSED_DELAY_MS : MAX_DELAY_MS;
    // Spread out, so that the volumes of one server do not all come back in the same instant.
    const delay = Math.min(FIRST_DELAY_MS * 2 ** failures, longest) * (0.5 + Math.random() / 2);
    const least = outage.loginRefused ? MAX_DELAY_MS : 0;
    await sleep(Math.max(delay, least), undefined, { signal: this.wake.signal }).catch(() => undefined);
    this.wake = new AbortController();
    try {
      this.connection = await connect(this.login);
      await this.session.resume(this.connection.link);
      return true;
    } catch (error) {
      this.connection.lost.abort(error);
      this.session.suspend();
      outage.cause = describeError(error);
      outage.loginRefused = error instanceof LoginRefused || error instanceof UnreadableKey;
      return false;
    }
  }
}

/** Narrows a login that accepts any host key, or those from the options, to the key that each host presented. */
function pinned(login: Login, met: HostKeys): Login {
  const hops = login.hops.map(({ acceptedFrom, ...hop }) => {
    const key = met[addressOf(hop)];
    return key && (hop.accepted.length === 0 || acceptedFrom !== undefined) ? { ...hop, accepted: [key] } : hop;
  });
  return { ...login, hops };
}
