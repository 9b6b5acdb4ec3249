import { fileURLToPath } from 'node:url';

/** A file of the installed package, named from its top: `dist/linux/thaw-watchdog.js`. */
export function packagePath(relative: string): string {
  return fileURLToPath(new URL(`../../${relative}`, import.meta.url));
}
