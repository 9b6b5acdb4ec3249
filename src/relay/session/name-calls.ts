/**
 * Calls that add, move or remove a name, and so cannot be repeated blindly. The kernel has looked each name up just
 * before, and lets no other call touch it until this one is answered. So the state of the name tells what happened,
 * unless another client has been at it.
 */
import { constants } from 'node:fs';
import type { Link, Request } from '../sftp/link.js';
import { type Attributes, attributesOf, FXP, kindOf, nameOf, POSIX_RENAME } from '../sftp/packets.js';
import { STATUS, statusOf, statusReply } from '../sftp/packets.js';
import { type Call, type Context, type SentPeriod, repeatable } from './call.js';
import { wasCreatedByUs } from './creator-check.js';
import { looksSame } from './recent-attributes.js';

export function makeDirectory(context: Context, request: Request, path: string): Call {
  return addName(context, request, path, async (link, found, period) => {
    return kindOf(found) === constants.S_IFDIR && (await wasCreatedByUs(link, path, found, period));
  });
}

/** In the wrong order, the server would make a link at the target's path, which may lie outside the volume. */
export function makeSymlink(context: Context, target: string, path: string): Call {
  const { server } = context;
  let refusal: number | undefined;
  const inOrder = (): Call => {
    const request: Request =
      server.symlinks === 'link first' ? [FXP.SYMLINK, path, target] : [FXP.SYMLINK, target, path];
    return addName(context, request, path, async (link) => nameOf(await link.ask(FXP.READLINK, path)) === target);
  };
  return {
    ...inOrder(),
    prepare: (link) =>
      server.symlinks ? undefined : server.learnSymlinks(link, path).then((code) => (refusal = code)),
    send(link, answer) {
      if (server.symlinks) inOrder().send(link, answer);
      else answer(statusReply(refusal ?? STATUS.UNSUPPORTED));
    },
  };
}

export function makeHardLink(context: Context, request: Request, existing: string, path: string): Call {
  return addName(context, request, path, async (link, found) => {
    const original = await link.lstat(existing);
    return original !== undefined && looksSame(original, found);
  });
}

export function remove(context: Context, request: Request, path: string): Call {
  return removeName(context, () => request, path, {
    tookEffect: () => Promise.resolve(true),
    done: () => context.handles.removed(path),
  });
}

export function rename(context: Context, request: Request, from: string, to: string): Call {
  // sshfs may have been promised the extension before the server was reached.
  const requestFor = (link: Link): Request => (link.extensions.has(POSIX_RENAME) ? request : [FXP.RENAME, from, to]);
  return removeName(context, requestFor, from, {
    async tookEffect(link, before) {
      const found = await link.lstat(to);
      return found !== undefined && looksSame(before, found);
    },
    done(before) {
      context.handles.renamed(from, to);
      context.recent.forget(to);
      if (kindOf(before) === constants.S_IFDIR) context.recent.forgetAll();
    },
  });
}

/** If the name is another's, the call is sent again, and the server refuses it as it would have. */
function addName(
  { copyUp }: Context,
  [type, ...fields]: Request,
  path: string,
  isOurs: (link: Link, found: Attributes, period: SentPeriod) => Promise<boolean>,
): Call {
  const noteIfMade = (reply: Buffer): Buffer => {
    if (statusOf(reply) === STATUS.OK) copyUp.created(path);
    return reply;
  };
  return {
    ...repeatable(type, fields, noteIfMade),
    async findOutcome(link, period) {
      const found = await link.lstat(path);
      return found && (await isOurs(link, found, period)) ? noteIfMade(statusReply(STATUS.OK)) : undefined;
    },
  };
}

interface Removal {
  /** Asked when the name is gone. */
  tookEffect(link: Link, before: Attributes): Promise<boolean>;
  done(before: Attributes): void;
}

/** Learns the file's attributes before sending, so that a second try cannot hit another file that took its name. */
function removeName(
  { recent, handles, copyUp }: Context,
  requestFor: (link: Link) => Request,
  path: string,
  removal: Removal,
): Call {
  copyUp.end();
  let sentFor: Attributes | undefined;
  const finish = (before: Attributes, reply: Buffer): Buffer => {
    if (statusOf(reply) === STATUS.OK) removal.done(before);
    recent.forget(path);
    return reply;
  };
  // An open file may have writes on their way, and a directory changes with its entries. Those need a new LSTAT.
  const lastSeen = (): Attributes | undefined => {
    const seen = recent.fresh(path);
    return seen && kindOf(seen) !== constants.S_IFDIR && !handles.fileAt(path) ? seen : undefined;
  };
  return {
    send(link, answer) {
      const proceed = (before: Attributes): void => {
        sentFor = before;
        const [type, ...fields] = requestFor(link);
        link.send(type, fields, (reply) => answer(finish(before, reply)));
      };
      const known = sentFor ?? lastSeen();
      if (known) {
        proceed(known);
        return;
      }
      link.send(FXP.LSTAT, [path], (reply) => {
        const attributes = attributesOf(reply);
        if (attributes) proceed(attributes);
        else answer(reply);
      });
    },
    async findOutcome(link) {
      if (!sentFor) return undefined;
      const reply = await link.ask(FXP.LSTAT, path);
      const found = attributesOf(reply);
      if (found && looksSame(sentFor, found) && found.mtime === sentFor.mtime) return undefined;
      const done = statusOf(reply) === STATUS.NO_SUCH_FILE && (await removal.tookEffect(link, sentFor));
      return finish(sentFor, statusReply(done ? STATUS.OK : STATUS.IO_ERROR));
    },
    abandon: () => recent.forget(path),
  };
}
