import { startTool } from '../tools.js';
import { type Compression, COMPRESSORS } from './compression.js';
import type { Part } from './part.js';
import { startTree, type TreeWork } from './run.js';

export interface Packing extends TreeWork {
  signal: AbortSignal;
  compression?: Compression;
  /** For a container's image, which holds no inode flags and none of the host's own xattrs. */
  image?: boolean;
  part?: Part;
}

/** Streams a directory as tar. If anything fails, the stream throws, and has given out no end marker or trailer. */
export async function* pack(
  directory: string,
  { compression = 'none', image, part, ...work }: Packing,
): AsyncGenerator<Buffer> {
  const stop = new AbortController();
  const signal = AbortSignal.any([work.signal, stop.signal]);
  const filter = COMPRESSORS[compression];
  const compressor = filter && startTool(filter.tool, filter.args, { signal, stdin: 'pipe' });
  const stdout = compressor?.child.stdin?.on('error', () => undefined);
  const packer = startTree(
    { name: 'pack', options: { image, ...part }, paths: [directory] },
    { ...work, signal },
    { stdout },
  );
  const steps = [packer.done, ...(compressor ? [compressor.exited] : [])];
  try {
    // The compressor writes its trailer only once it is told that the input is whole.
    packer.done.then(
      () => stdout?.end(),
      (error: unknown) => stop.abort(error),
    );
    compressor?.exited.catch((error: unknown) => stop.abort(error));
    yield* (compressor ?? packer).child.stdout as AsyncIterable<Buffer>;
    await Promise.all(steps);
  } catch (error) {
    signal.throwIfAborted();
    throw error;
  } finally {
    stop.abort();
    await Promise.allSettled(steps);
  }
}
