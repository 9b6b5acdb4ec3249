import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode } from '../common/errors.js';
import type { Connection } from './connection.js';
import { Unanswered } from './failures.js';
import type { Login } from './messages.js';

/** Connects with the transport that the login asks for. Only that one is loaded. */
export async function connect(login: Login): Promise<Connection> {
  if (login.openssh) return (await import('./openssh/connect.js')).connectWithOpenSsh(login, login.openssh);
  return (await import('./ssh/connect.js')).connectWithSsh2(login);
}

/** Tries as often as ConnectionAttempts says, a second apart. */
export async function connectFirst(login: Login): Promise<Connection> {
  for (let left = login.attempts ?? 1; ; left--) {
    try {
      return await connect(login);
    } catch (error) {
      if (left <= 1 || !hasCode(error, 'UNREACHABLE')) throw error;
      await sleep(1000);
    }
  }
}

/** Waits for work on a connection, and ends the connection if the server meanwhile answers nothing for `ms`. */
export async function whileAnswering<T>({ link, lost }: Connection, ms: number, work: Promise<T>): Promise<T> {
  const begun = performance.now();
  const check = (): void => {
    if (performance.now() - Math.max(begun, link.heardAt) >= ms) lost.abort(new Unanswered(ms));
  };
  const timer = setInterval(check, Math.min(ms / 4, 1000));
  try {
    return await work;
  } finally {
    clearInterval(timer);
  }
}
