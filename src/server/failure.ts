import { describeError, hasCode, quote, TsvolError } from '../common/errors.js';
import type { Space } from '../linux/space.js';
import { isName } from '../volumes/options/names.js';

export interface Failure {
  /** One line: the volume, the cause and the cure. */
  Err: string;
  Code: string;
}

type Advice = [code: string, cause: string, cure: string];

/** Cures for the system's errors that any step can meet. */
const SYSTEM_ERRORS: Record<string, Advice> = {
  ENOSPC: ['NO_SPACE', 'no space is left', 'free some on the disk, or give the volume a larger size'],
  EDQUOT: ['NO_SPACE', 'the disk quota is used up', 'free some space, or raise the quota'],
  EROFS: ['FAILED', 'a filesystem is read-only', 'see dmesg for the reason, and remount it read-write'],
  EIO: ['FAILED', 'its disk or server reports errors', 'see its Health and dmesg for the reason'],
  EACCES: ['FAILED', 'permission is denied, even to root', 'check what the server or the security policy allows'],
  EPERM: [
    'FAILED',
    'that is not permitted, even to root',
    'look for chattr +i or +a, a server that maps root to nobody, or a capability that tsvol lacks',
  ],
};

const NOT_ROOT: Advice = ['UNSUPPORTED', 'permission is denied', 'run tsvol as root'];
const NO_INODES: Advice = [
  'NO_SPACE',
  "the disk of tsvol's root has no inode left",
  'delete some files, snapshots or volumes',
];

/** `disk` is the root's filesystem, as it is now. */
function adviceFor(error: unknown, disk?: Space): Advice | undefined {
  if (hasCode(error, 'EACCES', 'EPERM') && process.getuid?.() !== 0) return NOT_ROOT;
  if (hasCode(error, 'ENOSPC') && disk?.inodes?.free === 0) return NO_INODES;
  return SYSTEM_ERRORS[(error as NodeJS.ErrnoException).code ?? ''];
}

export function toFailure(error: unknown, volume?: unknown, disk?: Space): Failure {
  const known = error instanceof TsvolError;
  const system = known ? undefined : adviceFor(error, disk);
  const line = system ? `${system[1]} (${describeError(error)}); ${system[2]}` : describeError(error);
  const subject = typeof volume === 'string' && isName(volume) ? `volume ${quote(volume)}: ` : '';
  return { Err: subject + line, Code: known ? error.code : (system?.[0] ?? 'FAILED') };
}
