import type { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { untilAborted } from '../../common/deadline.js';
import { describeError, hasCode, TsvolError } from '../../common/errors.js';
import { type RunningTool, startTool, TAR } from '../../linux/tools.js';
import { type Compression, COMPRESSORS, KEEP_ALL } from './formats.js';

const EXTRACT = [
  ...['--extract', '--file=-', '--same-owner', '--same-permissions', ...KEEP_ALL],
  ...['--record-size=256K', '--read-full-records', '--warning=no-timestamp', '--warning=no-unknown-keyword'],
  // tar takes an archive that is cut between two files for whole. With these it reads to the end and says what is there.
  ...['--ignore-zeros', '--block-number'],
];

const KEPT_CHARACTERS = 2000;

/**
 * Extracts an archive into a directory, and returns tar's warnings, such as an xattr that the filesystem did not take.
 * It succeeds only if the stream ended well, its checksum was right and the archive had its end marker.
 */
export async function unpack(
  archive: AsyncIterable<Buffer>,
  compression: Compression,
  directory: string,
  caller: AbortSignal,
): Promise<string[]> {
  const stop = new AbortController();
  const signal = AbortSignal.any([caller, stop.signal]);
  const tar = startTool(TAR, [...EXTRACT, '--directory', directory], { signal, stdin: 'pipe' });
  const tarInput = (tar.child.stdin as Writable).on('error', () => undefined);
  const format = compression === 'none' ? undefined : COMPRESSORS[compression];
  const decompressor = format && startTool(format.tool, format.unpack, { signal, stdin: 'pipe', stdout: tarInput });
  const said = listen(tar, stop);
  const steps = [tar.exited];
  if (decompressor) steps.push(decompressor.exited.then(() => void tarInput.end()));
  try {
    const fed = pipeline(archive, decompressor?.child.stdin ?? tarInput).catch((error: unknown) => {
      // A program that stopped reading has the better explanation.
      if (!hasCode(error, 'EPIPE', 'ERR_STREAM_PREMATURE_CLOSE', 'ERR_STREAM_DESTROYED')) throw error;
    });
    await untilAborted(Promise.all([fed, ...steps]), signal);
  } catch (cause) {
    signal.throwIfAborted();
    throw hasCode(cause, 'FAILED') ? damaged(describeError(cause)) : cause;
  } finally {
    stop.abort();
    await Promise.allSettled(steps);
  }
  const [, lastEmpty, end] =
    /block (\d+): \*\* Block of NULs \*\*\nblock (\d+): \*\* End of File \*\*\n$/.exec(said.output) ?? [];
  if (Number(lastEmpty) + 1 !== Number(end)) throw damaged('it has no end marker');
  return said.errors.split('\n').filter((line) => line !== '' && !line.includes('Removing leading'));
}

function listen({ child }: RunningTool, stop: AbortController): { output: string; errors: string } {
  const said = { output: '', errors: '' };
  child.stdout?.on('data', (text: Buffer) => (said.output = (said.output + text.toString()).slice(-KEPT_CHARACTERS)));
  child.stderr?.on('data', (text: string) => {
    said.errors = (said.errors + text).slice(0, KEPT_CHARACTERS);
    // tar would go on through the whole archive, failing on each file.
    if (!/: (No space left on device|Wrote only \d+ of \d+ bytes?)$/m.test(text)) return;
    const hint = 'free some space on the disk, or give a larger size';
    stop.abort(new TsvolError('NO_SPACE', 'no space is left for the archive', { hint }));
  });
  return said;
}

function damaged(detail: string): TsvolError {
  return new TsvolError('INVALID', `the archive is truncated, damaged or unsafe (${detail})`, {
    hint: 'nothing was imported; check it with "tar -tf"',
  });
}
