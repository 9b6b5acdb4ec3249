import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { ignoring, TsvolError } from '../../common/errors.js';
import { replaceFile } from '../../linux/durable.js';
import type { HostKeys } from '../../relay/messages.js';
import type { Place } from '../place.js';

type Home = Pick<Place, 'home' | 'name'>;

const FILE = 'host-keys.json';
const FORMAT = 1;

/** The host keys that the volume has met, if any. */
export async function readPinnedKeys({ home, name }: Home): Promise<HostKeys> {
  const text = await readFile(join(home, FILE), 'utf8').catch(ignoring('ENOENT'));
  if (text === undefined) return {};
  try {
    const { format, keys } = JSON.parse(text) as { format: unknown; keys: HostKeys };
    if (format === FORMAT && Object.values(keys).every((key) => key.fingerprint.startsWith('SHA256:'))) return keys;
  } catch {
    // Reported below.
  }
  throw new TsvolError('DAMAGED', `the pinned host key in ${FILE} cannot be read`, {
    hint: `run "tsvol trust ${name}" to pin the key that the server has now`,
  });
}

export async function writePinnedKeys(place: Home, keys: HostKeys): Promise<void> {
  if (isDeepStrictEqual(keys, await readPinnedKeys(place).catch(ignoring('DAMAGED')))) return;
  await replaceFile(join(place.home, FILE), `${JSON.stringify({ format: FORMAT, keys }, null, 2)}\n`);
}
