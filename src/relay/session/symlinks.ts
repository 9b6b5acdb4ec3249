import { FXP, nameOf, STATUS, statusReply } from '../sftp/packets.js';
import { type Call, type Policy, repeatable } from './call.js';

/** A link is followed on our side, so one that leaves the volume would let the server aim a container's reads and writes. */
export function readLink({ root, containSymlinks, transformSymlinks }: Policy, path: string): Call {
  return repeatable(FXP.READLINK, [path], (reply) => {
    const target = nameOf(reply);
    if (!containSymlinks || target === undefined) return reply;
    const depth = steps(path).length - steps(root).length - 1;
    // sshfs is about to make such a link relative.
    const transformed = transformSymlinks && `${target}/`.startsWith(root.replace(/\/?$/, '/'));
    const contained = transformed ? !steps(target).includes('..') : staysInside(target, depth);
    return contained ? reply : statusReply(STATUS.DENIED);
  });
}

/**
 * Whether a link, `depth` directories below the volume's root, leads to somewhere in the volume.
 * A `..` may only come first: after a name, which may be a link itself, it could lead anywhere.
 */
export function staysInside(target: string, depth: number): boolean {
  if (target.startsWith('/') || target.includes('\0')) return false;
  const names = steps(target);
  const ups = names.lastIndexOf('..') + 1;
  return ups <= depth && names.slice(0, ups).every((name) => name === '..');
}

function steps(path: string): string[] {
  return path.split('/').filter((name) => name !== '' && name !== '.');
}
