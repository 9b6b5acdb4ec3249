import type { Options } from './option-kinds.js';

/** One volume, as a backend sees it. Paths are real paths of this process. */
export interface Place<O = Options> {
  name: string;
  /** Random, and kept through a rename. */
  id: string;
  options: O;
  /** The volume's own directory, for data and state that last. It moves: never store the path. */
  home: string;
  /** An empty directory to mount on. Only root can reach it. */
  target: string;
  /** For state that ends with the boot. Shared by all volumes, so name files by `id`. */
  runDirectory: string;
  /** A directory for brief mounts of the backend's own. Start-up clears it. */
  views: string;
  /** The daemon's root. */
  root: string;
  /** A fresh path on the filesystem of `home`. Whatever is put or moved there is deleted after the operation. */
  scratch(): string;
}
