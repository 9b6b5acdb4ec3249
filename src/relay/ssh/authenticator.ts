import type { AnyAuthMethod, AuthHandlerMiddleware, ParsedKey, Prompt } from 'ssh2';
import { type LoginProgress, LoginRefused } from '../failures.js';
import type { Hop, Login } from '../messages.js';
import { applyList } from './algorithms.js';
import { privateKeys } from './private-key.js';

const ALL_METHODS = ['publickey', 'password', 'keyboard-interactive'];
const ASKS_FOR_MORE = /code|token|otp|one-time|new |pin\b/i;

/** Offers each key, and the password in both of the ways that servers ask for it. A server may want several in turn. */
export class Authenticator {
  private readonly progress: LoginProgress = { accepted: [], refused: [], offered: [] };
  /** Those that the server has not accepted yet, and those of them that are untried at this step. */
  private unused: AnyAuthMethod[];
  private untried: AnyAuthMethod[];
  private last: AnyAuthMethod | undefined;

  constructor(
    private readonly login: Login,
    private readonly hop: Hop,
    private readonly lost: AbortController,
  ) {
    this.untried = this.unused = (login.methods ?? ALL_METHODS).flatMap((type) => this.methodsOf(type));
  }

  readonly next: AuthHandlerMiddleware = (offered: string[] | null, partial, send) => {
    const { progress, last } = this;
    // The first request only asks what the server takes. A credential that is sent out of turn would seem wrong.
    if (!offered) {
      send({ type: 'none', username: this.hop.user });
      return;
    }
    // ssh2 drops the sign of success for an RSA key, but the server's list then changes.
    if (last && (partial || (last.type === 'publickey' && offered.some((type) => !progress.offered.includes(type))))) {
      Object.assign(progress, { accepted: [...progress.accepted, last.type], refused: [], question: undefined });
      this.untried = this.unused = this.unused.filter((method) => method !== last);
    } else if (last) {
      progress.refused.push(last.type);
    }
    progress.offered = offered;
    this.last = this.untried.find(({ type }) => offered.includes(type));
    this.untried = this.untried.filter((method) => method !== this.last);
    if (this.last) send(this.last);
    else this.giveUp();
  };

  giveUp(more: Partial<LoginProgress> = {}): void {
    this.lost.abort(new LoginRefused(this.login, this.hop, { ...this.progress, ...more }));
  }

  private methodsOf(type: string): AnyAuthMethod[] {
    const { user: username } = this.hop;
    const { password } = this.login;
    if (type === 'publickey') {
      return privateKeys(this.login)
        .filter((key) => this.isAllowed(key))
        .map((key) => ({ type, username, key }));
    }
    if (password === undefined) return [];
    if (type === 'password') return [{ type, username, password }];
    if (type !== 'keyboard-interactive') return [];
    const answer = ({ prompt, echo }: Prompt): string => {
      if (echo || ASKS_FOR_MORE.test(prompt)) this.progress.question = prompt.trim();
      return echo ? '' : password;
    };
    return [{ type, username, prompt: (_name, _text, _language, prompts, finish) => finish(prompts.map(answer)) }];
  }

  private isAllowed({ type }: ParsedKey): boolean {
    const names = type === 'ssh-rsa' ? ['rsa-sha2-512', 'rsa-sha2-256', type] : [type];
    return applyList(this.login.keyAlgorithms, names, names).length > 0;
  }
}
