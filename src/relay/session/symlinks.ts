import { FXP, nameOf, STATUS, statusReply } from '../sftp/packets.js';
import { type Call, type Context, repeatable } from './call.js';
import type { Origin } from './fuse-requests.js';

const PATH_MAX = 4096;

/**
 * A link is followed on our side, so one that leaves the volume would let the server aim a container's reads and
 * writes. Only the daemon may read such a link, because an export must copy it and follows none.
 */
export function readLink(context: Context, path: string, origin: Origin | undefined): Call {
  const { root, containSymlinks, transformSymlinks, daemon, fuseRequests } = context;
  return repeatable(FXP.READLINK, [path], (reply) => {
    const target = nameOf(reply);
    if (!containSymlinks || target === undefined) return reply;
    const depth = steps(path).length - steps(root).length - 1;
    // sshfs is about to make such a link relative.
    const transformed = transformSymlinks && `${target}/`.startsWith(root.replace(/\/?$/, '/'));
    const contained = transformed ? !steps(target).includes('..') : staysInside(target, depth);
    if (contained) return reply;
    // Past sshfs, which would cache the target and give it to containers too.
    if (origin && target.length < PATH_MAX && daemon.includes(origin.thread)) {
      fuseRequests.answer(origin.unique, 0, Buffer.from(target, 'latin1'));
    }
    return statusReply(STATUS.DENIED);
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
