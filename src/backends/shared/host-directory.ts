import { stat } from 'node:fs/promises';
import { ignoring, quote, TsvolError } from '../../common/errors.js';
import { asHostPath, resolveFutureHostPath, resolveHostPath } from '../../linux/host.js';
import { isWithin } from '../../linux/paths.js';

/** The real path of a directory that an option names. */
export async function requireHostDirectory(option: string, path: string, root: string): Promise<string> {
  const real = await resolveHostPath(path).catch(ignoring('ENOENT', 'ENOTDIR', 'ELOOP', 'ENAMETOOLONG'));
  if (real === undefined || !(await stat(real)).isDirectory()) {
    const cause = real === undefined ? 'does not exist on the host' : 'is not a directory';
    throw new TsvolError('INVALID', `${option} ${quote(path)} ${cause}`, {
      hint: 'give an existing directory, or mount the disk that holds it',
    });
  }
  await refuseOverlap(option, path, root);
  return real;
}

/** What lies in the root is deleted with its volume, which must never happen to a user's own directory. */
export async function refuseOverlap(option: string, path: string, root: string): Promise<void> {
  const real = await resolveFutureHostPath(path).catch((cause: unknown) => {
    ignoring('ENOTDIR', 'ELOOP', 'ENAMETOOLONG')(cause);
    const hint = 'check each part of the path';
    throw new TsvolError('INVALID', `${option} ${quote(path)} is not a directory, and cannot become one`, {
      hint,
      cause,
    });
  });
  if (isWithin(real, root) || isWithin(root, real)) {
    throw new TsvolError('INVALID', `${option} ${quote(path)} overlaps tsvol's own ${asHostPath(root)}`, {
      hint: 'give a directory outside it, or use from=VOLUME to start from another volume',
    });
  }
}
