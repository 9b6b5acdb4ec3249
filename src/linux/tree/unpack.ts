import type { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { untilAborted } from '../../common/deadline.js';
import { describeError, hasCode, TsvolError } from '../../common/errors.js';
import { peek, prepend } from '../../common/peek.js';
import { startTool } from '../tools.js';
import { findDecompressor, START_BYTES } from './compression.js';
import { showPath } from './messages.js';
import type { Part } from './part.js';
import { startTree, type TreeWork } from './run.js';

export interface Unpacking extends TreeWork {
  signal: AbortSignal;
  stripComponents?: number;
  /** For a container's image: inode flags and the host's own xattrs are dropped, and so is what follows the end marker. */
  image?: boolean;
  /** The files belong to this process's user, and have no set-ID bits, xattrs or inode flags. */
  own?: boolean;
  /** A directory below the given one that may have content, to merge the archive into. */
  into?: Part;
}

export interface Unpacked {
  hasEndMarker: boolean;
  /** The archive had the top directory's owner and mode. */
  hasTopEntry: boolean;
  /** If it had not, the one directory that all of it is under, with the number of components that would strip it. */
  nestedIn?: { shownPath: string; components: number };
}

/** Extracts tar, plain or compressed, into an empty directory. Nothing in the archive can lead outside that. */
export async function unpack(
  archive: AsyncIterable<Buffer>,
  directory: string,
  { stripComponents, image, own, into, ...work }: Unpacking,
): Promise<Unpacked> {
  const stop = new AbortController();
  const signal = AbortSignal.any([work.signal, stop.signal]);
  const { start, rest } = await untilAborted(
    peek(archive, ({ length }) => length >= START_BYTES),
    signal,
  );
  const filter = findDecompressor(start);
  const command = {
    name: 'unpack',
    options: { strip: stripComponents, image, own, ...into, merge: into !== undefined },
    paths: [directory],
  };
  const unpacker = startTree(command, { ...work, signal }, { stdin: 'pipe' });
  const tar = (unpacker.child.stdin as Writable).on('error', () => undefined);
  const decompressor = filter && startTool(filter.tool, filter.args, { signal, stdin: 'pipe', stdout: tar });
  const decompressed = decompressor?.exited.then(
    () => void tar.end(),
    async (cause: unknown) => {
      if (!hasCode(cause, 'FAILED')) throw cause;
      // It also fails when the unpacker has stopped reading, and then that has the true cause.
      if (/SIGPIPE|broken pipe|connection reset/i.test(describeError(cause))) await unpacker.done;
      throw new TsvolError('INVALID', `the archive is truncated or damaged (${describeError(cause)})`, {
        hint: 'nothing was imported; check it with "tar -tf"',
      });
    },
  );
  try {
    const fed = pipeline(prepend(start, rest), decompressor?.child.stdin ?? tar).catch((error: unknown) => {
      // A program that stopped reading has the better explanation.
      if (!hasCode(error, 'EPIPE', 'ECONNRESET', 'ERR_STREAM_PREMATURE_CLOSE', 'ERR_STREAM_DESTROYED')) throw error;
      return error;
    });
    const [{ answers, notes }, broken] = await untilAborted(Promise.all([unpacker.done, fed, decompressed]), signal);
    // Both read to the end, so it was the archive's source that broke off.
    if (broken instanceof Error) throw broken;
    const nested = notes.find(({ note }) => note === 'nested');
    return {
      hasEndMarker: answers.get('endMarker') === 1,
      hasTopEntry: answers.get('topEntry') === 1,
      nestedIn: nested && { shownPath: showPath(nested.path), components: answers.get('sharedDepth') ?? 0 },
    };
  } finally {
    stop.abort();
    await Promise.allSettled([unpacker.done, decompressed]);
  }
}
