import { ignoring, quote, TsvolError } from '../../common/errors.js';
import { HOST_ROOT } from '../../linux/host.js';
import { runTool, type Tool } from '../../linux/tools.js';
import type { IdMaps } from '../../relay/messages.js';
import { readTextFile } from '../shared/text-file.js';
import type { SshfsOptions } from './options.js';

const GETENT: Tool = { program: 'getent', package: 'libc-bin' };
const KINDS = {
  uid: { option: 'uidfile', database: 'passwd', noun: 'user' },
  gid: { option: 'gidfile', database: 'group', noun: 'group' },
} as const;

/** `name:id`, or a line of the server's /etc/passwd or /etc/group. */
const LINE = /^([^:]+?)\s*:(?:\s*(\d{1,10})|[^:]*:(\d{1,10})(?::.*)?)$/;
const MAX_ID = 2 ** 32 - 2;

/**
 * Reads `uidfile` and `gidfile` into pairs of numbers. With `check`, as at Create, a line that would have no effect is
 * an error. At Mount it is skipped as sshfs skips it, since an account may have been deleted from the host.
 */
export async function readIdMaps(options: SshfsOptions, { check = false } = {}): Promise<IdMaps> {
  const maps: IdMaps = { strict: options.nomap !== 'ignore' };
  for (const kind of ['uid', 'gid'] as const) {
    const { option } = KINDS[kind];
    const path = options[option];
    if (path === undefined) continue;
    if (options.idmap === 'file') maps[kind] = await readMap(kind, path, check);
    else if (check) throw new TsvolError('INVALID', `${option} has no effect by itself`, { hint: 'add idmap=file' });
  }
  return maps;
}

async function readMap(kind: keyof typeof KINDS, path: string, check: boolean): Promise<[number, number][]> {
  const { option, database, noun } = KINDS[kind];
  const refuse = (fault: string): TsvolError =>
    new TsvolError('INVALID', `${option} ${quote(path)} ${fault}`, {
      hint: `write lines like root:1000, with a ${noun} or a number of this host and the server's number`,
    });
  const entries = (await readTextFile(option, path)).split('\n').flatMap((typed, index) => {
    const line = typed.replace(/#.*/s, '').trim();
    if (line === '') return [];
    const [, name, short, long] = LINE.exec(line) ?? [];
    const remote = Number(short ?? long);
    if (name === undefined || remote > MAX_ID) throw refuse(`cannot be understood at line ${index + 1}`);
    return { name, remote, line: index + 1, isCopied: short === undefined };
  });
  const ids = await localIds(
    database,
    entries.map(({ name }) => name),
  );
  const pairs = entries.flatMap(({ name, remote, line, isCopied }): [number, number][] => {
    const local = /^\d+$/.test(name) ? Number(name) : ids.get(name);
    if (local !== undefined && local <= MAX_ID) return [[local, remote]];
    if (check && !isCopied) throw refuse(`names a ${noun} that this host does not have, at line ${line}`);
    return [];
  });
  if (check && pairs.length === 0) throw refuse('maps nothing');
  return pairs;
}

/** The host's own accounts. Those of a directory service can be asked for only from outside the managed plugin. */
async function localIds(database: string, names: string[]): Promise<Map<string, number>> {
  const parse = (text = ''): [string, number][] =>
    [...text.matchAll(/^([^:\n]+):[^:\n]*:(\d+):/gm)].map(([, name = '', id]) => [name, Number(id)]);
  const ids = new Map(parse(await readTextFile(database, `/etc/${database}`).catch(ignoring('NOT_FOUND'))));
  const missing = names.filter((name) => !ids.has(name) && !/^\d+$/.test(name) && !name.includes('\0'));
  if (missing.length === 0 || HOST_ROOT !== '/') return ids;
  return new Map([...ids, ...parse(await runTool(GETENT, ['--', database, ...missing], { success: [0, 2] }))]);
}
