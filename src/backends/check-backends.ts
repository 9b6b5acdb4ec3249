import { describeError } from '../common/errors.js';
import { backends } from './registry.js';

export interface BackendCheck {
  name: string;
  /** The cause and the cure. */
  problem?: string;
  optional?: boolean;
}

/** Tries what each backend needs of this host. */
export function checkBackends(): Promise<BackendCheck[]> {
  const checks = backends.flatMap((backend) =>
    (backend.options.variants ?? [{}]).map(async (options) => {
      const name = [backend.name, ...Object.values(options)].join(' ');
      try {
        await backend.checkHost(options);
        return { name };
      } catch (error) {
        return { name, problem: describeError(error), optional: backend.optional };
      }
    }),
  );
  return Promise.all(checks);
}
