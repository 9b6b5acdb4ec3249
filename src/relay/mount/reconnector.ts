import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { describeError } from '../../common/errors.js';
import { connect, whileAnswering } from '../connect.js';
import type { Connection } from '../connection.js';
import { addressOf } from '../endpoint.js';
import { LoginRefused, Unanswered, UnreadableKey } from '../failures.js';
import type { HostKeys, Login, MountJob } from '../messages.js';
import type { Session } from '../session/session.js';
import type { Link } from '../sftp/link.js';
import { survey } from '../survey.js';
import type { Start } from './first-contact.js';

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
const MAX_LIMIT_FACTOR = 6;
/** Servers ban clients that keep failing to log in. */
const REFUSED_DELAY_MS = 60_000;

/** Gives the session a new link whenever it has lost one, for as long as the process lives. */
export class Reconnector {
  outage: Outage | undefined;
  reconnects = 0;
  /** The latest, if there has been one. It is in use unless there is an outage. */
  connection: Connection | undefined;
  private hostKeys: HostKeys;
  private login: Login;
  private wake = new AbortController();
  private hasCheckedDirectory: boolean;
  /** Tries in a row in which the server greeted and then answered nothing. */
  private unanswered = 0;

  constructor(
    private readonly session: Session,
    private readonly job: MountJob,
    private readonly start: Start,
  ) {
    this.connection = start.connection;
    this.hasCheckedDirectory = start.connection !== undefined;
    this.hostKeys = start.connection?.hostKeys ?? {};
    this.login = pinned(job.login, this.hostKeys);
  }

  async run(): Promise<never> {
    let failures = 0;
    for (;;) {
      const signal = this.connection?.lost.signal ?? AbortSignal.abort(this.start.cause);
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
    const renewed = pinned(login, this.hostKeys);
    const changed = !isDeepStrictEqual(renewed, this.login);
    if (routeOf(renewed) !== routeOf(this.login)) {
      // Now, and not at some later outage, so that all writes from here on are on the new server.
      this.hasCheckedDirectory = false;
      this.connection?.lost.abort(new Error('its address was changed'));
    }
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
      const { login } = this;
      const connection = (this.connection = await connect(login));
      if (routeOf(login) !== routeOf(this.login)) throw new Error('its address was changed');
      this.hostKeys = connection.hostKeys;
      // A server that is only slow gets longer at each try.
      const limitMs = this.login.connectSeconds * 1000 * Math.min(1 + this.unanswered, MAX_LIMIT_FACTOR);
      await whileAnswering(connection, limitMs, this.resume(connection.link));
      this.unanswered = 0;
      return true;
    } catch (error) {
      this.connection?.lost.abort(error);
      if (error instanceof Unanswered) this.unanswered++;
      this.session.suspend();
      outage.cause = describeError(error);
      outage.loginRefused = error instanceof LoginRefused || error instanceof UnreadableKey;
      return false;
    }
  }

  /** Calls go out only once the server has answered something harmless, so one that is frozen never holds any. */
  private async resume(link: Link): Promise<void> {
    await (this.hasCheckedDirectory ? link.stat(this.start.root) : survey(link, this.job));
    this.hasCheckedDirectory = true;
    await this.session.resume(link);
  }
}

/** All of a login that decides which account on which server it leads to. */
function routeOf({ hops, openssh }: Login): string {
  const { User, Port, ProxyJump } = openssh?.options ?? {};
  const hosts = hops.map(({ user, host, port, hostName }) => [user, host, port, hostName]);
  return JSON.stringify([hosts, openssh?.config.path, User, Port, ProxyJump]);
}

/** Narrows a login that accepts any host key, or those from the options, to the key that each host presented. */
function pinned(login: Login, met: HostKeys): Login {
  const hops = login.hops.map(({ acceptedFrom, ...hop }) => {
    const key = met[addressOf(hop)];
    const isPinned = hop.accepted.length > 0 && acceptedFrom === undefined;
    // The key that was met may be the pinned one in full.
    return key && (!isPinned || key.fingerprint === hop.accepted[0]?.fingerprint) ? { ...hop, accepted: [key] } : hop;
  });
  return { ...login, hops };
}
