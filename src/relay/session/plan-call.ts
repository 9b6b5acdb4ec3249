import type { Request } from '../sftp/link.js';
import { FSYNC, FXP, POSIX_RENAME, Reader, STATUS, statusReply, typeOf } from '../sftp/packets.js';
import { lstat, setByHandle, setByPath, stat } from './attribute-calls.js';
import { type Call, type Context, repeatable } from './call.js';
import type { Origin } from './fuse-requests.js';
import { checkStillOpen, close, fstat, fsync, openDirectory, read, readDirectory, write } from './handle-calls.js';
import { Listing } from './listing.js';
import { makeDirectory, makeHardLink, makeSymlink, remove, rename } from './name-calls.js';
import { openFile } from './open-call.js';
import type { FileHandle } from './open-file.js';
import { readLink } from './symlinks.js';

/** What is not understood is not passed on, since it might not bear repeating. */
const unsupported: Call = { send: (_link, answer) => answer(statusReply(STATUS.UNSUPPORTED)) };

/** Turns a packet of sshfs into the call that carries it out. */
export function planCall(context: Context, packet: Buffer, fuse: Origin | undefined): Call {
  const origin = fuse?.unique;
  const reader = new Reader(packet);
  const type = typeOf(packet);
  const request: Request = [type, reader.rest()];
  const file = (): FileHandle | undefined => {
    const handle = context.handles.get(reader.string());
    return handle instanceof Listing ? undefined : handle;
  };

  switch (type === FXP.EXTENDED ? reader.string() : type) {
    case FXP.OPEN:
      return openFile(context, reader, origin);
    case FXP.CLOSE:
      return close(context, reader.string());
    case FXP.READ:
      return read(file(), reader);
    case FXP.WRITE:
      return write(context, file(), reader);
    case FXP.FSTAT:
      return fstat(file(), origin);
    case FXP.FSETSTAT:
      return setByHandle(context, file(), reader, fuse?.thread);
    case FSYNC:
      return fuse?.isClose ? checkStillOpen(file()) : fsync(file());
    case FXP.OPENDIR:
      return openDirectory(context, reader.string());
    case FXP.READDIR:
      return readDirectory(context, context.handles.get(reader.string()), origin);
    case FXP.LSTAT:
      return lstat(context, reader.string());
    case FXP.SETSTAT:
      return setByPath(context, reader, fuse?.thread);
    case FXP.READLINK:
      return readLink(context, reader.string(), fuse);
    case FXP.MKDIR:
      return makeDirectory(context, request, reader.string());
    case FXP.SYMLINK:
      return makeSymlink(context, reader.string(), reader.string());
    case 'hardlink@openssh.com':
      return makeHardLink(context, request, reader.string(), reader.string());
    case FXP.REMOVE:
    case FXP.RMDIR:
      return remove(context, request, reader.string());
    case FXP.RENAME:
    case POSIX_RENAME:
      return rename(context, request, reader.string(), reader.string());
    case FXP.STAT:
      return stat(context, reader.string());
    case FXP.REALPATH:
    case 'statvfs@openssh.com':
      return repeatable(type, request.slice(1));
    default:
      return unsupported;
  }
}
