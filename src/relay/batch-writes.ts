import type { Writable } from 'node:stream';

/** Makes one system call of all that is written to a stream in a turn of the event loop. */
export function batchWrites(stream: Writable): void {
  const write = stream.write.bind(stream);
  stream.write = (chunk: Buffer): boolean => {
    if (stream.writableCorked === 0) {
      stream.cork();
      process.nextTick(() => stream.uncork());
    }
    return write(chunk);
  };
}
