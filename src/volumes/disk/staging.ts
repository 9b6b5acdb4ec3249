import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Logger } from 'pino';
import { describeError } from '../../common/errors.js';
import { isId, newId } from '../../common/id.js';
import { removeTrees } from '../../linux/tree/remove.js';

const BATCH = 500;
const GATHER_MS = 200;

/**
 * The one place where tsvol deletes anything. New things are built here and renamed out, and old ones are renamed in.
 * Whatever has a name that it gave out and is not in use is garbage, so a crash needs no other repair.
 */
export class Staging {
  readonly #inUse = new Set<string>();
  readonly #lent = new Map<string, string[]>();
  readonly #garbage = new Set<string>();
  readonly #resisting = new Map<string, unknown>();
  #deleting: Promise<void> = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly directory: string,
    private readonly log: Logger,
    private readonly beforeDeleting: (paths: string[]) => Promise<void>,
  ) {}

  /** Runs `work` with a fresh path, then deletes in the background whatever is left there. */
  async use<T>(work: (path: string) => Promise<T>): Promise<T> {
    const path = this.#take();
    try {
      return await work(path);
    } finally {
      this.#discard(path);
    }
  }

  /** A fresh path that lasts until `reclaim` is called for its owner. */
  lend(owner: string): string {
    const path = this.#take();
    this.#lent.set(owner, [...(this.#lent.get(owner) ?? []), path]);
    return path;
  }

  reclaim(owner: string): void {
    for (const path of this.#lent.get(owner) ?? []) this.#discard(path);
    this.#lent.delete(owner);
  }

  /** What an earlier daemon left, or what could not be deleted. */
  async abandoned(): Promise<string[]> {
    const busy = new Set([...this.#inUse, ...this.#garbage]);
    const paths = await this.#list();
    return paths.filter((path) => !busy.has(path) && !this.#inUse.has(path) && !this.#garbage.has(path));
  }

  async sweep(): Promise<void> {
    for (const path of await this.abandoned()) this.#garbage.add(path);
    await this.flush();
  }

  /** Waits until the garbage so far has been deleted, or has resisted. */
  flush(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    return (this.#deleting = this.#deleting.then(() => this.#deleteGarbage()));
  }

  /** Why a path that was garbage is still there after the last try, if it is. */
  failureOf(path: string): unknown {
    return this.#resisting.get(path);
  }

  async #list(): Promise<string[]> {
    return (await readdir(this.directory)).filter(isId).map((name) => join(this.directory, name));
  }

  #take(): string {
    const path = join(this.directory, newId());
    this.#inUse.add(path);
    return path;
  }

  #discard(path: string): void {
    this.#inUse.delete(path);
    this.#garbage.add(path);
    this.#timer ??= setTimeout(() => void this.flush(), GATHER_MS);
  }

  async #delete(...paths: string[]): Promise<void> {
    await this.beforeDeleting(paths);
    await removeTrees(...paths);
    for (const path of paths) this.#resisting.delete(path);
  }

  async #deleteGarbage(): Promise<void> {
    const wanted = new Set(this.#garbage);
    // Most paths were renamed out, and need no process.
    const present = wanted.size === 0 ? [] : await this.#list().catch(() => []);
    const paths = present.filter((path) => wanted.has(path));
    while (paths.length > 0) {
      const batch = paths.splice(0, BATCH);
      await this.#delete(...batch).catch(async () => {
        for (const path of batch) {
          await this.#delete(path).catch((error: unknown) => {
            this.#resisting.set(path, error);
            this.log.warn({ path, error: describeError(error) }, 'could not delete');
          });
        }
      });
    }
    for (const path of wanted) this.#garbage.delete(path);
  }
}
