import { constants } from 'node:fs';
import { type Attributes, attributesOf, FXP, kindOf, type Reader } from '../sftp/packets.js';
import { LSETSTAT, STATUS, statusOf, statusReply } from '../sftp/packets.js';
import { type Call, type Context, repeatable } from './call.js';
import type { Change } from './expected-state.js';
import { changing, onHandle } from './handle-calls.js';
import type { FileHandle } from './open-file.js';

export function lstat({ recent }: Context, path: string): Call {
  return repeatable(FXP.LSTAT, [path], (reply) => {
    const attributes = attributesOf(reply);
    if (attributes) recent.note(path, attributes);
    else recent.forget(path);
    return reply;
  });
}

export function setByHandle(context: Context, handle: FileHandle | undefined, reader: Reader): Call {
  const encoded = reader.rest();
  const wanted = reader.attributes();
  const onReply = (reply: Buffer): Buffer => ignoreRefusedChown(context, wanted, reply);
  const call = onHandle(handle, FXP.FSETSTAT, (remote) => [remote, encoded], onReply);
  return changing(context, handle?.file, changeOf(wanted), call);
}

/**
 * sshfs sends lchown and lutimes as SETSTAT, which follows a symlink on the server: it would change another file, or
 * fail on a dangling link and with it Docker's copy-up. The kernel has followed all that should be followed.
 */
export function setByPath(context: Context, reader: Reader): Call {
  const { recent, handles, followSymlinks } = context;
  const path = reader.string();
  const encoded = reader.rest();
  const wanted = reader.attributes();
  const mayBeSymlink = !followSymlinks && wanted.size === undefined && wanted.mode === undefined;
  return changing(context, handles.fileAt(path), changeOf(wanted), {
    send(link, answer) {
      const done = (reply: Buffer): void => {
        recent.forget(path);
        answer(ignoreRefusedChown(context, wanted, reply));
      };
      const set = (): void => link.send(FXP.SETSTAT, [path, encoded], done);
      if (!mayBeSymlink) {
        set();
        return;
      }
      if (link.extensions.has(LSETSTAT)) {
        link.send(FXP.EXTENDED, [LSETSTAT, path, encoded], done);
        return;
      }
      const setUnlessSymlink = (found: Attributes = {}): void =>
        kindOf(found) === constants.S_IFLNK ? answer(statusReply(STATUS.OK)) : set();
      const known = recent.fresh(path);
      if (known) setUnlessSymlink(known);
      else link.send(FXP.LSTAT, [path], (reply) => setUnlessSymlink(attributesOf(reply)));
    },
  });
}

function changeOf({ size }: Attributes): Change {
  return size === undefined ? { kind: 'touch' } : { kind: 'truncate', size };
}

/** Only root may give files away, and Docker's copy-up and many entry points stop if they cannot. */
function ignoreRefusedChown({ strictChown }: Context, wanted: Attributes, reply: Buffer): Buffer {
  const onlyOwner = Object.keys(wanted).join() === 'uid';
  const refusals: (number | undefined)[] = [STATUS.DENIED, STATUS.FAILURE, STATUS.UNSUPPORTED];
  return !strictChown && onlyOwner && refusals.includes(statusOf(reply)) ? statusReply(STATUS.OK) : reply;
}
