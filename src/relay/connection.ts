import { setMaxListeners } from 'node:events';
import type { HostKeys, Login } from './messages.js';
import type { Link } from './sftp/link.js';

/** What either transport gives: an SFTP link to the server, which has been logged in to and has greeted. */
export interface Connection {
  link: Link;
  hostKeys: HostKeys;
  /** Aborts, with the cause, when the connection ends. Abort it to end the connection. */
  lost: AbortController;
  /** For how many milliseconds the server has sent nothing at all. */
  silence(): number;
  /** Asks the server for a sign of life. */
  ping(): void;
}

/** One try at connecting. It knows the step that it is at, so that a failure can name it. */
export class Attempt {
  readonly lost = new AbortController();
  step: 'connecting' | 'key exchange' | 'login' | 'SFTP' = 'connecting';
  private readonly timer: NodeJS.Timeout;

  constructor({ connectSeconds }: Pick<Login, 'connectSeconds'>) {
    setMaxListeners(0, this.lost.signal);
    const timeout = Object.assign(new Error('timed out'), { code: 'ETIMEDOUT' });
    this.timer = setTimeout(() => this.lost.abort(timeout), connectSeconds * 1000);
  }

  end(): void {
    clearTimeout(this.timer);
  }
}
