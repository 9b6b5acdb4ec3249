import { describeError } from '../common/errors.js';
import type { Options } from './option-kinds.js';
import { backends } from './registry.js';

export interface BackendCheck {
  name: string;
  /** The cause and the cure. */
  problem?: string;
}

/** Backends whose needs depend on their options are tried once for each. */
const VARIANTS: Record<string, Options[]> = { loop: [{ fs: 'ext4' }, { fs: 'xfs' }, { fs: 'btrfs' }] };

/** Tries what each backend needs of this host. */
export function checkBackends(): Promise<BackendCheck[]> {
  const checks = backends.flatMap((backend) =>
    (VARIANTS[backend.name] ?? [{}]).map(async (options) => {
      const name = [backend.name, ...Object.values(options)].join(' ');
      try {
        await backend.checkHost(options);
        return { name };
      } catch (error) {
        return { name, problem: describeError(error) };
      }
    }),
  );
  return Promise.all(checks);
}
