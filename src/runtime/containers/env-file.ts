import { readFileSync } from 'node:fs';
import { describeError, quote } from '../../common/errors.js';
import { decodeText } from '../../common/text.js';
import { invalid } from '../mounts/mount.js';

/** Those of each `--env-file`, and then those of `-e`, which win. */
export function variablesOf({ envFile = [], env = [] }: { envFile?: string[]; env?: string[] }): string[] {
  return [...envFile.flatMap(readEnvFile), ...env];
}

/** As in Docker, all that follows the "=" is the value, quotes included. No error shows a line, which may be a secret. */
function readEnvFile(path: string): string[] {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    throw invalid(`cannot read the --env-file (${describeError(error)})`, 'check its path');
  }
  return decodeText(bytes)
    .split('\n')
    .flatMap((whole, index) => {
      const line = whole.trimStart();
      if (line === '' || line.startsWith('#')) return [];
      const variable = line.includes('=') ? line : line.trimEnd();
      const refuse = (fault: string, hint: string): Error =>
        invalid(`line ${index + 1} of ${quote(path)} ${fault}`, hint);
      if (/[\0\uFFFD]/.test(variable)) throw refuse('is not UTF-8 text', 'save the file as UTF-8');
      if (!/^[^\s=]+(=|$)/.test(variable))
        throw refuse('is not NAME=VALUE', 'leave out "export", and any space before the "="');
      return [variable];
    });
}
