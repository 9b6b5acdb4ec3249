// A container's output. Each line is `[STREAM, TEXT]` in JSON, with one character for each byte, so that binary
// output survives and a torn line costs only itself.
import { appendFileSync, openSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { ignoring } from '../../common/errors.js';
import { MiB } from '../../common/units.js';
import { containerPath } from './record.js';

export type StreamName = 'stdout' | 'stderr';
export type LogWriter = (stream: StreamName, bytes: Buffer) => void;

/** For a foreground run with `--rm`, which may be piping out a whole volume. */
const BOUND = 16 * MiB;

export function logWriter(id: string, { bounded = false } = {}): LogWriter {
  const file = openSync(containerPath(id, 'log'), 'a', 0o600);
  let room = bounded ? BOUND : Infinity;
  return (stream, bytes) => {
    if (room <= 0) return;
    room -= bytes.length;
    try {
      appendFileSync(file, `\n${JSON.stringify([stream, bytes.toString('latin1')])}\n`);
    } catch {
      // A full disk costs log lines, not the container.
    }
  };
}

/** Yields the output from its start. At the end of the file it asks `more` whether to look again. */
export async function* readLog(id: string, more: () => Promise<boolean>): AsyncGenerator<[StreamName, Buffer]> {
  const file = await open(containerPath(id, 'log')).catch(ignoring('ENOENT'));
  if (!file) return;
  try {
    let partial = '';
    for (let last = false; ;) {
      const { buffer, bytesRead } = await file.read({ buffer: Buffer.allocUnsafe(MiB) });
      if (bytesRead === 0 && last) return;
      if (bytesRead === 0) last = !(await more());
      const lines = (partial + buffer.toString('latin1', 0, bytesRead)).split('\n');
      partial = lines.pop() ?? '';
      yield* lines.filter(Boolean).flatMap(parseLine);
    }
  } finally {
    await file.close();
  }
}

/** A last line counts even with no end. */
export async function countLines(id: string): Promise<number> {
  let [count, isOpen] = [0, false];
  for await (const [, bytes] of readLog(id, () => Promise.resolve(false))) {
    for (let at = bytes.indexOf('\n'); at >= 0; at = bytes.indexOf('\n', at + 1)) count++;
    isOpen = bytes.at(-1) !== 0x0a;
  }
  return count + Number(isOpen);
}

export async function* skipLines(
  log: AsyncIterable<[StreamName, Buffer]>,
  count: number,
): AsyncGenerator<[StreamName, Buffer]> {
  for await (const [stream, bytes] of log) {
    let start = 0;
    for (; count > 0 && bytes.includes('\n', start); count--) start = bytes.indexOf('\n', start) + 1;
    if (count <= 0) yield [stream, bytes.subarray(start)];
  }
}

function parseLine(line: string): [StreamName, Buffer][] {
  try {
    const [stream, text] = JSON.parse(Buffer.from(line, 'latin1').toString()) as [StreamName, string];
    return [[stream, Buffer.from(text, 'latin1')]];
  } catch {
    return [];
  }
}
