/**
 * Calls that add, move or remove a name, and so cannot be repeated blindly. The kernel has looked each name up just
 * before, and lets no other call touch it until this one is answered. So the state of the name tells what happened,
 * unless another client has been at it.
 */
import { constants } from 'node:fs';
import type { Link, Request } from '../sftp/link.js';
import { type Attributes, attributesOf, FXP, kindOf, nameOf } from '../sftp/packets.js';
import { STATUS, statusOf, statusReply } from '../sftp/packets.js';
import { type Call, type Context, type Doubt, repeatable } from './call.js';
import { isOwnWork } from './own-work.js';
import { isSighted, resembles, type Sighting } from './sightings.js';

export function makeDirectory(request: Request, path: string): Call {
  return addName(request, path, async (link, found, doubt) => {
    return kindOf(found) === constants.S_IFDIR && (await isOwnWork(link, path, found, doubt));
  });
}

export function makeSymlink(request: Request, target: string, path: string): Call {
  return addName(request, path, async (link) => nameOf(await link.ask(FXP.READLINK, path)) === target);
}

export function makeHardLink(request: Request, existing: string, path: string): Call {
  return addName(request, path, async (link, found) => {
    const original = await link.lstat(existing);
    return original !== undefined && resembles(original, found);
  });
}

export function remove(context: Context, request: Request, path: string): Call {
  return takeName(context, request, path, {
    tookEffect: () => Promise.resolve(true),
    done: () => context.handles.removed(path),
  });
}

export function rename(context: Context, request: Request, from: string, to: string): Call {
  return takeName(context, request, from, {
    async tookEffect(link, before) {
      const found = await link.lstat(to);
      return found !== undefined && isSighted(before, found);
    },
    done(before) {
      context.handles.renamed(from, to);
      context.sightings.forget(to);
      if (kindOf(before.attributes) === constants.S_IFDIR) context.sightings.expireAll();
    },
  });
}

/** If the name is another's, the call is sent again, and the server refuses it as it would have. */
function addName(
  [type, ...fields]: Request,
  path: string,
  isOurs: (link: Link, found: Attributes, doubt: Doubt) => Promise<boolean>,
): Call {
  return {
    ...repeatable(type, fields),
    async settle(link, doubt) {
      const found = await link.lstat(path);
      return found && (await isOurs(link, found, doubt)) ? statusReply(STATUS.OK) : undefined;
    },
  };
}

interface Taking {
  /** Asked when the name is gone. */
  tookEffect(link: Link, before: Sighting): Promise<boolean>;
  done(before: Sighting): void;
}

/** Sent only once the file is known by sight, so that a second try cannot hit another that has taken its name. */
function takeName({ sightings }: Context, [type, ...fields]: Request, path: string, taking: Taking): Call {
  let sentFor: Sighting | undefined;
  const finish = (before: Sighting, reply: Buffer): Buffer => {
    if (statusOf(reply) === STATUS.OK) taking.done(before);
    sightings.forget(path);
    return reply;
  };
  return {
    send(link, answer) {
      const proceed = (before: Sighting): void => {
        sentFor = before;
        link.send(type, fields, (reply) => answer(finish(before, reply)));
      };
      const known = sentFor ?? sightings.fresh(path);
      if (known) {
        proceed(known);
        return;
      }
      link.send(FXP.LSTAT, [path], (reply) => {
        const attributes = attributesOf(reply);
        if (attributes) proceed(sightings.note(path, attributes));
        else answer(reply);
      });
    },
    async settle(link) {
      if (!sentFor) return undefined;
      const reply = await link.ask(FXP.LSTAT, path);
      const found = attributesOf(reply);
      if (found && isSighted(sentFor, found)) return undefined;
      const done = statusOf(reply) === STATUS.NO_SUCH_FILE && (await taking.tookEffect(link, sentFor));
      return finish(sentFor, statusReply(done ? STATUS.OK : STATUS.IO_ERROR));
    },
    abandon: () => sightings.forget(path),
  };
}
