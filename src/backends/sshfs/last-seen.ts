/** What the server was last seen to be like, so that a mount can start without it. Losing this file loses no data. */
import { constants } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { replaceFile } from '../../linux/durable.js';
import type { Directories, ServerFacts } from '../../relay/messages.js';
import { OPENSSH_EXTENSIONS } from '../../relay/sftp/greeting.js';

const FILE = 'last-seen.json';
const FORMAT = 1;

/** For a volume that has no such file. */
export const USUAL_SERVER: ServerFacts = {
  extensions: OPENSSH_EXTENSIONS,
  largeRequests: false,
  directories: { '': { uid: 0, gid: 0, mode: constants.S_IFDIR | 0o755 } },
};

export async function readLastSeen(home: string): Promise<ServerFacts | undefined> {
  try {
    const { format, ...facts } = JSON.parse(await readFile(join(home, FILE), 'utf8')) as ServerFacts & {
      format: unknown;
    };
    const isDirectory = ({ uid, gid, mode }: Directories[string]): boolean =>
      [uid, gid, mode].every((n) => n === n >>> 0);
    const isWhole =
      [facts.directories[''], facts.home ?? facts.directories[''], ...Object.values(facts.directories)].every(
        (one) => one && isDirectory(one),
      ) && Object.values(facts.extensions).every((version) => typeof version === 'string');
    return format === FORMAT && isWhole ? facts : undefined;
  } catch {
    return undefined;
  }
}

/** A full disk must not stop a Mount, so a failure is dropped. */
export async function writeLastSeen(home: string, facts: ServerFacts): Promise<void> {
  if (isDeepStrictEqual(facts, await readLastSeen(home))) return;
  await replaceFile(join(home, FILE), `${JSON.stringify({ format: FORMAT, ...facts }, null, 2)}\n`).catch(
    () => undefined,
  );
}

/** Keeps the directories that containers start in, as a relay reports them. */
export async function rememberDirectories(home: string, directories: Directories | undefined): Promise<void> {
  const lastSeen = directories?.[''] && (await readLastSeen(home));
  if (lastSeen) await writeLastSeen(home, { ...lastSeen, directories });
}
