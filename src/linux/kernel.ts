import { release } from 'node:os';
import { ignoring, TsvolError } from '../common/errors.js';
import { isAtLeast } from '../common/version.js';
import { resolveHostPath } from './host.js';

/** Every host path is resolved with openat2. It is tried, since some vendors add it to older kernels. */
export async function requireDaemonKernel(): Promise<void> {
  await resolveHostPath('/').catch((cause: unknown) => {
    ignoring('ENOSYS', 'EPERM')(cause);
    throw new TsvolError('UNSUPPORTED', `tsvol needs openat2, which came with Linux 5.6, and this is ${release()}`, {
      hint: 'upgrade the kernel or, if it is new enough, allow that call in the seccomp profile that tsvol runs under',
      cause,
    });
  });
}

export function requireKernel(version: string, what: string): void {
  if (isAtLeast(release(), version)) return;
  throw new TsvolError('UNSUPPORTED', `${what} need Linux ${version} or later, and this is ${release()}`, {
    hint: 'upgrade the kernel, or use another kind of volume',
  });
}
