import { constants } from 'node:fs';
import type { Link, Request } from '../sftp/link.js';
import { ATTR, type Attributes, attributesOf, dataOf, FXP, handleOf, kindOf, OPEN } from '../sftp/packets.js';
import { type Reader, STATUS, statusOf, statusReply } from '../sftp/packets.js';
import type { Call, Context } from './call.js';
import { wasCreatedByUs } from './creator-check.js';
import { type Change, SAMPLE_BYTES } from './expected-state.js';
import { type FileHandle, OpenFile, OWNER_READ_WRITE } from './open-file.js';
import { looksSame } from './recent-attributes.js';

const LASTING_FLAGS = OPEN.READ | OPEN.WRITE | OPEN.APPEND;
/** Most files are read at once, which gives a sample for nothing. */
const SAMPLE_AFTER_MS = 5;

/** Opens a file and, in the same round trip, learns what it looks like and whether it is open already. */
export function openFile(context: Context, reader: Reader, origin: bigint | undefined): Call {
  const { handles, recent, server, copyUp } = context;
  const path = reader.string();
  let flags = reader.uint32();
  const attributes = reader.rest();
  const isLocked = (mode = OWNER_READ_WRITE): boolean => (mode & OWNER_READ_WRITE) !== OWNER_READ_WRITE;
  const createsLocked = flags & OPEN.CREATE && isLocked(reader.attributes().mode);
  const truncation: Change | undefined = flags & OPEN.TRUNCATE ? { kind: 'truncate', size: 0 } : undefined;
  /** The mode that an earlier try created the file with, if that bars its owner. */
  let lockedMode: number | undefined;
  let truncated: OpenFile | undefined;
  let isRefused = false;

  const adopt = (link: Link, remote: string, found: Attributes | undefined, same: OpenFile | undefined): FileHandle => {
    const file = same ?? new OpenFile(found && path, server);
    if (found) file.expected.observe(found);
    if (flags & OPEN.APPEND) file.expected.mayGrow = true;
    if (!(flags & OPEN.READ)) file.refreshSoon(link);
    const handle: FileHandle = { file, flags: flags & LASTING_FLAGS, remote };
    if (flags & OPEN.APPEND && !server.writes?.appends) {
      handle.flags &= ~OPEN.APPEND;
      handle.appendsByOffset = true;
    }
    if (flags & OPEN.CREATE) copyUp.created(path);
    if (!same && found?.size && flags & OPEN.READ) setTimeout(() => sampleIfUnread(link, handle), SAMPLE_AFTER_MS);
    return handle;
  };

  return {
    prepare(link) {
      isRefused = false;
      if (!(flags & OPEN.WRITE) || server.writes?.keepsContent) return undefined;
      if (flags & (OPEN.TRUNCATE | OPEN.EXCLUSIVE)) {
        return flags & OPEN.APPEND ? server.learnWrites(link, path) : undefined;
      }
      return mayLoseContent(context, link, path, flags).then((mayLose) => (isRefused = mayLose));
    },

    send(link, answer) {
      if (isRefused) {
        answer(statusReply(server.writes ? STATUS.UNSUPPORTED : STATUS.DENIED));
        return;
      }
      const earlier = handles.fileAt(path);
      const earlierRemote = earlier?.anyRemote();
      if (truncation) {
        recent.forget(path);
        (truncated ??= earlier)?.sent(truncation);
      }
      const requests: Request[] = [
        [FXP.OPEN, path, flags, attributes],
        [FXP.STAT, path],
      ];
      if (earlierRemote !== undefined) requests.push([FXP.FSTAT, earlierRemote]);
      if (lockedMode !== undefined) {
        link.send(FXP.SETSTAT, [path, ATTR.MODE, lockedMode | OWNER_READ_WRITE]);
        requests.push([FXP.SETSTAT, path, ATTR.MODE, lockedMode]);
      }
      link.sendAll(requests, ([opened = statusReply(STATUS.IO_ERROR), ...looks]) => {
        const remote = handleOf(opened);
        if (truncation) {
          recent.forget(path);
          truncated?.answered(link, truncation, remote !== undefined);
        }
        if (remote === undefined) {
          answer(opened);
          return;
        }
        const [found, earlierFound] = looks.map(attributesOf);
        const current = handles.fileAt(path);
        const replaced = current === earlier && found && earlierFound && !looksSame(found, earlierFound);
        const handle = adopt(link, remote, found, replaced ? undefined : current);
        const look = found && looks[0];
        if (look && flags & OPEN.CREATE && origin !== undefined) handle.created = { origin, reply: Buffer.from(look) };
        answer(handles.add(handle));
      });
    },

    async findOutcome(link, period) {
      if (!(flags & OPEN.CREATE && (flags & OPEN.EXCLUSIVE || createsLocked))) return undefined;
      const found = await link.lstat(path);
      if (
        found?.size === 0 &&
        kindOf(found) === constants.S_IFREG &&
        (await wasCreatedByUs(link, path, found, period))
      ) {
        flags &= LASTING_FLAGS;
        if (isLocked(found.mode)) lockedMode = (found.mode ?? 0) & 0o7777;
      }
      return undefined;
    },

    abandon() {
      if (truncation) truncated?.abandon(truncation);
    },
  };
}

/** Whether opening the file for writing might empty it, though nobody asked for that. */
async function mayLoseContent({ handles, server }: Context, link: Link, path: string, flags: number): Promise<boolean> {
  const reply = await link.ask(FXP.STAT, path);
  const isEmpty = statusOf(reply) === STATUS.NO_SUCH_FILE || attributesOf(reply)?.size === 0;
  // A server may show the size of a file only once it is closed.
  const hasContent = !isEmpty || handles.fileAt(path)?.isOpenForWriting === true;
  if (!hasContent && !(flags & OPEN.APPEND)) return false;
  const traits = await server.learnWrites(link, path);
  return hasContent && !traits?.keepsContent;
}

function sampleIfUnread(link: Link, { file, remote, wasRead }: FileHandle): void {
  if (wasRead || remote === undefined) return;
  link.send(FXP.READ, [remote, 0n, SAMPLE_BYTES], (reply) => file.expected.addSample(0, dataOf(reply)));
}
