import { describeError, quote, TsvolError } from '../common/errors.js';
import { isName } from '../volumes/options/names.js';

export interface Failure {
  /** One line: the volume, the cause and the cure. */
  Err: string;
  Code: string;
}

/** Cures for the system's errors that any step can meet. */
const SYSTEM_ERRORS: Record<string, [code: string, cause: string, cure: string]> = {
  ENOSPC: ['NO_SPACE', 'no space is left', 'free some on the disk, or give the volume a larger size'],
  EDQUOT: ['NO_SPACE', 'the disk quota is used up', 'free some space, or raise the quota'],
  EROFS: ['FAILED', 'the disk is read-only', 'see dmesg for the reason, and remount it read-write'],
  EIO: ['FAILED', 'the disk reports errors', 'see dmesg for the reason'],
  EACCES: ['UNSUPPORTED', 'permission is denied', 'run tsvol as root'],
  EPERM: ['UNSUPPORTED', 'permission is denied', 'run tsvol as root'],
};

export function toFailure(error: unknown, volume?: unknown): Failure {
  const known = error instanceof TsvolError;
  const system = known ? undefined : SYSTEM_ERRORS[(error as NodeJS.ErrnoException).code ?? ''];
  const line = system ? `${system[1]} (${describeError(error)}); ${system[2]}` : describeError(error);
  const subject = typeof volume === 'string' && isName(volume) ? `volume ${quote(volume)}: ` : '';
  return { Err: subject + line, Code: known ? error.code : (system?.[0] ?? 'FAILED') };
}
