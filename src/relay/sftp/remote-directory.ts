import { constants } from 'node:fs';
import { posix } from 'node:path';
import { quote, TsvolError } from '../../common/errors.js';
import type { Link } from './link.js';
import { type Attributes, attributesOf, FXP, kindOf, nameOf, STATUS, statusOf } from './packets.js';

const CHECK_PERMISSIONS = "check the account's permissions, and in a chroot give the path as seen inside it";

/** Returns the real path of the volume's directory, as an SFTP string, and its attributes. */
export async function findDirectory(link: Link, path: string): Promise<{ root: string; attributes: Attributes }> {
  const remote = onWire(path);
  const [real, stat, inside] = await Promise.all([
    link.ask(FXP.REALPATH, remote),
    link.ask(FXP.STAT, remote),
    link.ask(FXP.STAT, `${remote}/.`),
  ]);
  const attributes = attributesOf(stat);
  if (statusOf(stat) === STATUS.NO_SUCH_FILE) {
    throw new TsvolError('NOT_FOUND', `the remote directory ${quote(path)} does not exist`, {
      hint: 'make it on the server, or mount the disk that holds it',
    });
  }
  if (attributes?.mode !== undefined && kindOf(attributes) !== constants.S_IFDIR) {
    throw new TsvolError('INVALID', `the remote path ${quote(path)} is not a directory`, { hint: 'name a directory' });
  }
  if (!attributes || statusOf(inside) === STATUS.DENIED) {
    throw new TsvolError('INVALID', `the remote path ${quote(path)} is not permitted`, { hint: CHECK_PERMISSIONS });
  }
  return { root: nameOf(real) ?? remote, attributes };
}

/** Makes a directory and its parents, where they are missing. */
export async function makeDirectory(link: Link, path: string): Promise<void> {
  const remote = onWire(path);
  const isMissing = async (): Promise<boolean> => statusOf(await link.ask(FXP.STAT, remote)) === STATUS.NO_SUCH_FILE;
  if (!(await isMissing())) return;
  if (posix.dirname(path) !== path) await makeDirectory(link, posix.dirname(path));
  // Another host may be making it too.
  if (statusOf(await link.ask(FXP.MKDIR, remote, 0)) === STATUS.OK || !(await isMissing())) return;
  throw new TsvolError('INVALID', `making the remote directory ${quote(path)} is not permitted`, {
    hint: CHECK_PERMISSIONS,
  });
}

/** A path as an SFTP string. */
export function onWire(path: string): string {
  return Buffer.from(path || '.').toString('latin1');
}
