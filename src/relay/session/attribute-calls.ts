import { constants } from 'node:fs';
import {
  type Attributes,
  attributesOf,
  FXP,
  kindOf,
  LSETSTAT,
  type Reader,
  STATUS,
  statusOf,
  statusReply,
} from '../sftp/packets.js';
import { type Call, type Context, repeatable } from './call.js';
import type { Change } from './expected-state.js';
import { changing, onHandle } from './handle-calls.js';
import type { FileHandle } from './open-file.js';
import { directoryReply } from './start-directories.js';

export function lstat({ recent, root, startDirectories, startsOffline }: Context, path: string): Call {
  // The root may be a symlink, if the server could not be asked for its real path.
  const call = repeatable(path === root ? FXP.STAT : FXP.LSTAT, [path], (reply) => {
    const attributes = attributesOf(reply);
    if (attributes) recent.note(path, attributes);
    else recent.forget(path);
    startDirectories.note(path, attributes);
    return reply;
  });
  if (startsOffline) call.answerOffline = (everConnected) => startDirectories.reply(path, everConnected);
  return call;
}

/** sshfs sends this for `follow_symlinks`, and once on "." to learn the account for `idmap=user`. */
export function stat(context: Context, path: string): Call {
  const { startDirectories, startsOffline, followSymlinks, lastSeen } = context;
  const call = repeatable(FXP.STAT, [path], (reply) => {
    if (followSymlinks && path !== '.') startDirectories.note(path, attributesOf(reply));
    return reply;
  });
  if (!startsOffline) return call;
  call.answerOffline = (everConnected) =>
    path === '.' ? lastSeen.home && directoryReply(lastSeen.home) : startDirectories.reply(path, everConnected);
  return call;
}

export function setByHandle(context: Context, handle: FileHandle | undefined, reader: Reader, thread?: number): Call {
  const encoded = reader.rest();
  const wanted = reader.attributes();
  const file = handle?.file;
  const onReply = (reply: Buffer): Buffer => excuseRefusal(context, { path: file?.path, thread }, wanted, reply);
  const call = onHandle(handle, FXP.FSETSTAT, (remote) => [remote, encoded], onReply);
  return checkingResize(context, file?.path, wanted, changing(context, file, changeOf(wanted), call));
}

/**
 * sshfs sends lchown and lutimes as SETSTAT, which follows a symlink on the server: it would change another file, or
 * fail on a dangling link and with it Docker's copy-up. The kernel has followed all that should be followed.
 */
export function setByPath(context: Context, reader: Reader, thread?: number): Call {
  const { recent, handles, followSymlinks } = context;
  const path = reader.string();
  const encoded = reader.rest();
  const wanted = reader.attributes();
  const mayBeSymlink = !followSymlinks && wanted.size === undefined && wanted.mode === undefined;
  const call = changing(context, handles.fileAt(path), changeOf(wanted), {
    send(link, answer) {
      const done = (reply: Buffer): void => {
        recent.forget(path);
        answer(excuseRefusal(context, { path, thread }, wanted, reply));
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
  return checkingResize(context, path, wanted, call);
}

/** Refuses a change of size that the server would confirm and not make. */
function checkingResize(
  { server, handles, root }: Context,
  given: string | undefined,
  { size }: Attributes,
  call: Call,
): Call {
  if (size === undefined) return call;
  const path = given ?? `${root}/.`;
  const changesNothing = (): boolean => handles.fileAt(path)?.hasSize(size) ?? false;
  return {
    ...call,
    prepare: (link) => (server.writes || changesNothing() ? undefined : server.learnWrites(link, path)),
    send(link, answer) {
      if (server.writes?.resizes === false && !changesNothing()) answer(statusReply(STATUS.UNSUPPORTED));
      else call.send(link, answer);
    },
  };
}

function changeOf({ size }: Attributes): Change {
  return size === undefined ? { kind: 'touch' } : { kind: 'truncate', size };
}

/**
 * Lets some refused changes pass, with no effect. Only root may give files away, and a copy-up and many entry points
 * stop if they cannot. A copy-up also stops if it cannot set a mode or a time.
 */
function excuseRefusal(
  context: Context,
  { path, thread }: { path?: string; thread?: number },
  wanted: Attributes,
  reply: Buffer,
): Buffer {
  const refusals: (number | undefined)[] = [STATUS.DENIED, STATUS.FAILURE, STATUS.UNSUPPORTED];
  if (context.strictChown || wanted.size !== undefined || !refusals.includes(statusOf(reply))) return reply;
  if (wanted.mode !== undefined || wanted.mtime !== undefined) {
    if (!context.copyUp.covers(path, thread)) return reply;
    context.skippedChanges++;
  }
  return statusReply(STATUS.OK);
}
