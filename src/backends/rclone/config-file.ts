/** Finds and reads the file that holds named remotes. rclone is given that very file, and saves new tokens in it. */
import { homedir } from 'node:os';
import { join } from 'node:path';
import { ignoring, quote, TsvolError } from '../../common/errors.js';
import { HOST_ROOT, resolveHostPath } from '../../linux/host.js';
import { readTextFile } from '../shared/text-file.js';

export type Section = Record<string, string | undefined>;

export interface ConfigFile {
  /** As the host has it. */
  shown: string;
  path: string;
  sections: Map<string, Section>;
}

/** Root's, as a path of the host. */
export const HOME = HOST_ROOT === '/' ? homedir() : '/root';

export async function readConfigFile(given: string | undefined): Promise<ConfigFile> {
  const usual = join(HOME, '.config/rclone/rclone.conf');
  for (const shown of given === undefined ? [usual, join(HOME, '.rclone.conf')] : [given]) {
    const text = await readTextFile('rclone_config', shown).catch(ignoring(given === undefined ? 'NOT_FOUND' : ''));
    if (text === undefined) continue;
    if (/^RCLONE_ENCRYPT_V/m.test(text)) {
      throw new TsvolError('UNSUPPORTED', `${quote(shown)} is encrypted`, {
        hint: 'give rclone_config= a plain copy that only root can read',
      });
    }
    return { shown, path: await resolveHostPath(shown), sections: parseSections(text) };
  }
  return { shown: usual, path: '/dev/null', sections: new Map() };
}

export function requireSection({ shown, sections }: ConfigFile, name: string): Section {
  const section = sections.get(name);
  if (section?.type !== undefined) return section;
  const others =
    sections.size > 0 ? `it has ${[...sections.keys()].slice(0, 20).join(', ')}` : 'make it with "rclone config"';
  throw new TsvolError('NOT_FOUND', `there is no remote ${quote(name)} in ${shown}`, {
    hint: `${others}, or name another file with rclone_config=`,
  });
}

function parseSections(text: string): Map<string, Section> {
  const sections = new Map<string, Section>();
  let section: Section = {};
  for (const line of text.split('\n').map((one) => one.trim())) {
    const [, name] = /^\[\s*(.*?)\s*\]$/.exec(line) ?? [];
    const [, key, value] = /^(\w+)\s*[=:]\s*(.*)$/.exec(line) ?? [];
    if (name !== undefined) sections.set(name, (section = sections.get(name) ?? {}));
    else if (key !== undefined) section[key] = value;
  }
  return sections;
}
