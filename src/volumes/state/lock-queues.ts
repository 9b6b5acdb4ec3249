/** One queue for each volume name. Work keeps its turn until it really ends, even if its caller has given up. */
export class Locks {
  readonly #tails = new Map<string, Promise<unknown>>();
  readonly #running = new Map<string, string>();

  /** `what` names the work to those who wait: "a restore". */
  run<T>(name: string, what: string, work: () => Promise<T>): Promise<T> {
    const result = (this.#tails.get(name) ?? Promise.resolve()).then(() => {
      this.#running.set(name, what);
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

  running(name: string): string | undefined {
    return this.#running.get(name);
  }

  async idle(): Promise<void> {
    while (this.#tails.size > 0) await Promise.all(this.#tails.values());
  }
}
