import { isInContainer } from '../proc.js';

const MAX_NAMES = 10_000;

/**
 * Recognises what may be an engine's copy of an image's directory into an empty volume. The engine gives up if it
 * cannot set the mode and times of the root and of each copy, which an account that may write is not always allowed.
 */
export class CopyUp {
  /** The names that were made in the root since it was listed as empty. */
  private names: Set<string> | undefined;

  constructor(private readonly root: string) {}

  listedEmpty(directory: string): void {
    if (directory === this.root) this.names = new Set();
  }

  created(path: string): void {
    if (!this.names || this.names.size >= MAX_NAMES) return;
    const [name = '', ...deeper] = this.stepsTo(path);
    if (deeper.length === 0) this.names.add(name);
  }

  /** A copy-up never removes or renames. */
  end(): void {
    this.names = undefined;
  }

  /** Whether a change to `path` that `thread` asks for may be part of the copy. */
  covers(path: string | undefined, thread = 0): boolean {
    if (!this.names || path === undefined || isInContainer(thread)) return false;
    return path === this.root || this.names.has(this.stepsTo(path)[0] ?? '');
  }

  private stepsTo(path: string): string[] {
    return path.slice(this.root.length).replace(/^\//, '').split('/');
  }
}
