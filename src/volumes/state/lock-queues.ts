export interface Running {
  /** Names the work to those who wait: "a restore". */
  what: string;
  since: number;
  /** It is no copy, and so should take moments. */
  brief: boolean;
}

/** One queue for each volume name. Work keeps its turn until it really ends, even if its caller has given up. */
export class Locks {
  readonly #tails = new Map<string, Promise<unknown>>();
  readonly #running = new Map<string, Running>();

  run<T>(name: string, about: Omit<Running, 'since'>, work: () => Promise<T>): Promise<T> {
    const result = (this.#tails.get(name) ?? Promise.resolve()).then(() => {
      this.#running.set(name, { ...about, since: Date.now() });
      return work();
    });
    const release = (): void => {
      this.#running.delete(name);
      if (this.#tails.get(name) === tail) this.#tails.delete(name);
    };
    const tail = result.then(release, release);
    this.#tails.set(name, tail);
    return result;
  }

  current(name: string): Running | undefined {
    return this.#running.get(name);
  }

  async idle(): Promise<void> {
    while (this.#tails.size > 0) await Promise.all(this.#tails.values());
  }
}
