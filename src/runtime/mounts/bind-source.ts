import { existsSync, mkdirSync, realpathSync } from 'node:fs';
import { rmdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { ignoring, quote, TsvolError } from '../../common/errors.js';
import { mountHolding } from '../../linux/mount-table.js';
import { isWithin } from '../../linux/paths.js';
import { type BindMount, invalid } from './mount.js';

/** Checks a bind mount's source, making it if the mount says to. `made` gains each new directory, outermost first. */
export function prepareBindSource({ source, create, propagation }: BindMount, made: string[]): void {
  if (!existsSync(source)) {
    if (!create) {
      throw new TsvolError('NOT_FOUND', `the bind source ${quote(source)} does not exist`, {
        hint: 'make it first, or use -v, which makes a missing directory',
      });
    }
    const outermost = mkdirSync(source, { recursive: true });
    const chain: string[] = [];
    for (let path = source; outermost && isWithin(path, outermost); path = dirname(path)) chain.unshift(path);
    made.push(...chain);
  }
  if (!propagation.endsWith('private')) requirePropagation(realpathSync(source), propagation);
}

/** Takes back directories that `prepareBindSource` made, unless something has been put in them. */
export async function unmakeDirectories(made: string[]): Promise<void> {
  for (const path of made.toReversed()) await rmdir(path).catch(ignoring('ENOENT', 'ENOTEMPTY', 'EBUSY'));
}

/** The kernel would accept the mount, and silently propagate nothing. */
function requirePropagation(source: string, propagation: string): void {
  const home = mountHolding(source);
  const wanted = propagation.endsWith('shared') ? /^shared:/ : /^(shared|master):/;
  if (home.propagation.some((tag) => wanted.test(tag))) return;
  throw invalid(
    `${quote(source)} cannot be ${propagation}, since ${quote(home.target)} is not a shared mount`,
    'run "mount --make-shared" on that',
  );
}
