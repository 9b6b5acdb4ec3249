import { readFile, stat } from 'node:fs/promises';
import { hasCode, quote, TsvolError } from '../../common/errors.js';
import { decodeText } from '../../common/text.js';
import { formatSize, MiB } from '../../common/units.js';
import { resolveHostPath } from '../../linux/host.js';

const MAX_BYTES = 4 * MiB;

/** A host file, as an editor saved it. */
export async function readTextFile(option: string, path: string): Promise<string> {
  return decodeText(await readBytes(option, path));
}

/** The one line of a password file. Spaces are part of it. */
export async function readSecretFile(option: string, path: string): Promise<string> {
  const lines = (await readTextFile(option, path)).split('\n').filter((line) => line.trim() !== '');
  const [line = ''] = lines;
  const refuse = (fault: string, hint: string): TsvolError =>
    new TsvolError('INVALID', `${option} ${quote(path)} ${fault}`, { hint });
  if (lines.length !== 1) {
    throw refuse(lines.length > 1 ? 'has several lines' : 'is empty', 'put the secret in it, alone on one line');
  }
  if (line.includes('\uFFFD') || line.includes('\0')) throw refuse('is not UTF-8 text', 'save it as UTF-8');
  return line;
}

async function readBytes(option: string, path: string): Promise<Buffer> {
  const unreadable = (reason: string, cause?: unknown): TsvolError =>
    new TsvolError(hasCode(cause, 'ENOENT') ? 'NOT_FOUND' : 'INVALID', `${option} ${quote(path)} ${reason}`, {
      hint: 'give the path of a file on the host that runs tsvol',
      cause,
    });
  const refuse = (cause: NodeJS.ErrnoException): never => {
    throw unreadable(cause.code === 'ENOENT' ? 'does not exist' : `cannot be read (${cause.code ?? ''})`, cause);
  };
  const real = await resolveHostPath(path).catch(refuse);
  const info = await stat(real).catch(refuse);
  if (!info.isFile()) throw unreadable('is not a regular file');
  if (info.size > MAX_BYTES) throw unreadable(`is larger than ${formatSize(MAX_BYTES)}`);
  return readFile(real).catch(refuse);
}
