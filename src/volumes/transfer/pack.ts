import type { Readable } from 'node:stream';
import { holdBack } from '../../common/hold-back.js';
import { startTool, TAR } from '../../linux/tools.js';
import { type Compression, COMPRESSORS, KEEP_ALL } from './formats.js';

/** tar's default. With a larger one, a tar that reads the stream would hang up before the padding is through. */
const RECORD_BYTES = 10_240;

/** Streams a directory as tar. If anything fails, the stream throws before the archive's end has been given out. */
export async function* pack(directory: string, compression: Compression, caller: AbortSignal): AsyncGenerator<Buffer> {
  const stop = new AbortController();
  const signal = AbortSignal.any([caller, stop.signal]);
  const format = compression === 'none' ? undefined : COMPRESSORS[compression];
  const compressor = format && startTool(format.tool, format.pack, { signal, stdin: 'pipe' });
  const args = ['--create', '--format=posix', '--sparse', ...KEEP_ALL];
  const tar = startTool(TAR, [...args, '--file=-', '--directory', directory, '.'], {
    signal,
    stdout: compressor?.child.stdin ?? undefined,
    // Status 1: a file changed while it was read. In a snapshot, that is a later one linking to it.
    success: [0, 1],
  });
  const exits = [tar.exited, compressor?.exited];
  try {
    compressor?.child.stdin?.on('error', () => undefined);
    // The compressor writes its trailer only once it is told that the input is whole.
    tar.exited.then(
      () => compressor?.child.stdin?.end(),
      (error: unknown) => stop.abort(error),
    );
    compressor?.exited.catch((error: unknown) => stop.abort(error));
    // tar ends even a failed archive properly, in up to two records.
    const end = yield* holdBack((compressor ?? tar).child.stdout as Readable, 2 * RECORD_BYTES);
    await Promise.all(exits.flatMap((exit) => exit ?? []));
    yield end;
  } catch (error) {
    signal.throwIfAborted();
    throw error;
  } finally {
    stop.abort();
    await Promise.allSettled(exits.flatMap((exit) => exit ?? []));
  }
}
