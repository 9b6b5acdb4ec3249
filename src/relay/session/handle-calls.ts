/** Calls on something that is open. Each goes out with the server's handle of the moment. */
import type { Link } from '../sftp/link.js';
import { attributesOf, dataOf, type Field, FSYNC, FXP, handleOf, type Reader } from '../sftp/packets.js';
import { STATUS, statusOf, statusReply } from '../sftp/packets.js';
import { OPEN } from '../sftp/packets.js';
import { type Call, type Context, repeatable } from './call.js';
import type { Change } from './expected-state.js';
import type { Handle } from './handles.js';
import { Listing } from './listing.js';
import type { FileHandle, OpenFile } from './open-file.js';

export function onHandle(
  handle: Handle | undefined,
  type: number,
  fields: (remote: string) => Field[],
  onReply?: (reply: Buffer) => Buffer,
): Call {
  return {
    send(link, answer) {
      if (handle?.remote === undefined) answer(statusReply(STATUS.IO_ERROR));
      else repeatable(type, fields(handle.remote), onReply).send(link, answer);
    },
  };
}

/** Makes a call known to the open file that it changes. */
export function changing({ recent }: Context, file: OpenFile | undefined, change: Change, call: Call): Call {
  if (!file) return call;
  return {
    send(link, answer) {
      recent.forget(file.path);
      file.sent(change);
      call.send(link, (reply) => {
        recent.forget(file.path);
        file.answered(link, change, statusOf(reply) === STATUS.OK);
        answer(reply);
      });
    },
    abandon: () => file.abandon(change),
  };
}

export function read(handle: FileHandle | undefined, reader: Reader): Call {
  if (handle) handle.wasRead = true;
  const range = reader.rest();
  const offset = reader.uint64();
  const note = (reply: Buffer): Buffer => {
    const data = dataOf(reply);
    if (data?.length) handle?.file.expected.read(offset, data);
    return reply;
  };
  return { kind: 'read', ...onHandle(handle, FXP.READ, (remote) => [remote, range], note) };
}

export function write(context: Context, given: FileHandle | undefined, reader: Reader): Call {
  const offset = reader.uint64();
  // The kernel's idea of the file's end is out of date, and this server would overwrite what lies there.
  if (given?.appendsByOffset && offset < given.file.expected.size) given.broken = true;
  const handle = given?.broken ? undefined : given;
  const data = reader.bytes();
  // The server puts an append at the file's end, wherever sshfs believes that to be.
  const appends = handle !== undefined && (handle.flags & OPEN.APPEND) !== 0;
  const change: Change = appends ? { kind: 'append', data } : { kind: 'write', offset, data };
  const call = changing(context, handle?.file, change, {
    send(link, answer) {
      const { remote, file } = handle ?? {};
      // After a reconnection, an append has lost the bytes that are in the file already.
      const rest = { offset: offset + data.length - change.data.length, data: change.data };
      if (remote === undefined) answer(statusReply(STATUS.IO_ERROR));
      else link.write({ remote, ...rest, path: appends ? undefined : file?.path }, answer);
    },
  });
  return {
    kind: 'write',
    send: (link, answer) => call.send(link, answer),
    abandon() {
      call.abandon?.();
      if (handle && !appends) handle.broken = true;
    },
    refused() {
      if (handle) handle.broken = true;
    },
  };
}

/**
 * Fails if the handle has lost a write. sshfs itself reports a failed write only once, to whoever first closes a copy
 * of the descriptor, and never learns of one that the relay confirmed early.
 */
export function fsync(handle: FileHandle | undefined): Call {
  const unlessBroken = (reply: Buffer): Buffer => (handle?.broken ? statusReply(STATUS.IO_ERROR) : reply);
  const flushing = onHandle(handle, FXP.EXTENDED, (remote) => [FSYNC, remote], unlessBroken);
  const call = (link: Link): Call => (link.extensions.has(FSYNC) ? flushing : checkStillOpen(handle));
  return { send: (link, answer) => call(link).send(link, answer) };
}

/** For close(2) on a server that may not resume files, and for fsync on one that lacks it. */
export function checkStillOpen(handle: FileHandle | undefined): Call {
  const ok = (): Buffer => statusReply(STATUS.OK);
  if (handle && !(handle.flags & OPEN.WRITE)) return { send: (_link, answer) => answer(ok()), answerOffline: ok };
  // Any answer shows that the link which has the file open is alive.
  const verdict = (): Buffer => (handle?.broken ? statusReply(STATUS.IO_ERROR) : ok());
  return { kind: 'flush', ...onHandle(handle, FXP.FSTAT, (remote) => [remote], verdict) };
}

/** libfuse ends each create with this. Answering that one from the open saves a new file one round trip in four. */
export function fstat(handle: FileHandle | undefined, origin: bigint | undefined): Call {
  const created = handle?.created;
  if (created && created.origin === origin) return { send: (_link, answer) => answer(created.reply) };
  const note = (reply: Buffer): Buffer => {
    const attributes = attributesOf(reply);
    if (attributes) handle?.file.expected.observe(attributes);
    return reply;
  };
  return onHandle(handle, FXP.FSTAT, (remote) => [remote], note);
}

export function close({ handles }: Context, name: string): Call {
  return {
    kind: 'close',
    send(link, answer) {
      const handle = handles.get(name);
      // Our handle stays until the answer, because earlier calls on it may have to be sent again.
      const done = (reply: Buffer): void => {
        handles.delete(name);
        answer(reply);
      };
      if (handle?.remote === undefined) {
        done(statusReply(STATUS.OK));
        return;
      }
      link.send(FXP.CLOSE, [handle.remote], done);
      handle.remote = undefined;
    },
  };
}

export function openDirectory({ handles }: Context, path: string): Call {
  return repeatable(FXP.OPENDIR, [path], (reply) => {
    const remote = handleOf(reply);
    return remote === undefined ? reply : handles.add(new Listing(path, remote));
  });
}

export function readDirectory(
  { recent, copyUp }: Context,
  listing: Handle | undefined,
  origin: bigint | undefined,
): Call {
  if (!(listing instanceof Listing)) return onHandle(undefined, FXP.READDIR, () => []);
  listing.listFor(origin);
  const filter = (reply: Buffer): Buffer => {
    if (!listing.hasMoreFor(origin)) return statusReply(STATUS.EOF);
    const filtered = listing.filter(reply, recent);
    if (listing.finished && !listing.hadEntries) copyUp.listedEmpty(listing.path);
    return filtered;
  };
  const call = onHandle(listing, FXP.READDIR, (remote) => [remote], filter);
  return {
    send(link, answer) {
      if (listing.hasMoreFor(origin)) listing.whenOpen(link, () => call.send(link, answer));
      else answer(statusReply(STATUS.EOF));
    },
  };
}
