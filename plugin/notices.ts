import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, realpathSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { Rootfs } from './rootfs.js';

/** The package that a file came from, and where its licence notices may be. */
export interface Owner {
  name: string;
  version: string;
  notices: string[];
}

const NOTICES = '/usr/share/doc';
/** Debian's notices refer to the licence texts here. */
const COMMON_LICENCES = '/usr/share/common-licenses';

/** Adds the licence notice of every file that came from this machine, and a list of their packages and versions. */
export function addNotices(rootfs: Rootfs): void {
  const { owners, unknown } = findOwners([...rootfs.origins]);
  for (const file of unknown) console.error(`No licence notice found for ${file}: add one before you publish this.`);
  for (const { name, notices } of owners) {
    for (const notice of notices) copy(notice, rootfs.at(join(NOTICES, name, basename(notice))));
  }
  if (existsSync(COMMON_LICENCES)) copy(COMMON_LICENCES, rootfs.at(COMMON_LICENCES));
  const lines = owners.map(({ name, version }) => `${name} ${version}\n`);
  mkdirSync(rootfs.at(NOTICES), { recursive: true });
  writeFileSync(rootfs.at(join(NOTICES, 'PACKAGES')), lines.sort().join(''));
}

/** The packages of some files of this machine, each with the notices that exist, and the files that have none. */
export function findOwners(files: string[]): { owners: Owner[]; unknown: string[] } {
  const packages = new Map<string, Owner>();
  const unknown: string[] = [];
  const debian = debianOwners(files);
  for (const file of files) {
    const owner = spellingsOf(file).map(debian).find(Boolean) ?? rpmOwner(file) ?? unpackedNode(file);
    const notices = owner?.notices.filter(existsSync) ?? [];
    if (owner && notices.length > 0) packages.set(owner.name, { ...owner, notices });
    else unknown.push(file);
  }
  return { owners: [...packages.values()], unknown };
}

/** dpkg knows a file by the path in its package, with or without /usr. */
function spellingsOf(file: string): string[] {
  const real = realpathSync(file);
  return [real, real.startsWith('/usr/') ? real.slice('/usr'.length) : `/usr${real}`];
}

/** One query for all files, since each reads the whole database. */
function debianOwners(files: string[]): (path: string) => Owner | undefined {
  const found = linesOf('dpkg-query', ['--search', ...files.flatMap(spellingsOf)]);
  const names = new Map(found.map((line) => [line.slice(line.indexOf(': /') + 2), line.split(/[:,]/)[0]]));
  const installed = linesOf('dpkg-query', ['--show', '--showformat=${Package} ${Version}\n']);
  const versions = new Map(installed.map((line) => line.split(' ') as [name: string, version: string]));
  return (path) => {
    const name = names.get(path) ?? '';
    const version = versions.get(name);
    if (version === undefined) return undefined;
    const notices = ['copyright', 'LICENSE'].map((notice) => join(NOTICES, name, notice));
    return { name, version, notices };
  };
}

function rpmOwner(file: string): Owner | undefined {
  const [line = ''] = linesOf('rpm', ['--query', '--file', file, '--queryformat', 'owner %{NAME} %{EVR}\n']);
  const [mark, name = '', version = ''] = line.split(' ');
  if (mark !== 'owner') return undefined;
  return { name, version, notices: linesOf('rpm', ['--query', '--licensefiles', name]) };
}

/** Node from its own archive or from a version manager. */
function unpackedNode(file: string): Owner | undefined {
  if (file !== process.execPath) return undefined;
  return { name: 'nodejs', version: process.versions.node, notices: [join(dirname(file), '../LICENSE')] };
}

/** Nothing, if this machine lacks the program. */
function linesOf(program: string, args: string[]): string[] {
  const { stdout, error } = spawnSync(program, args, { encoding: 'utf8' });
  return error ? [] : stdout.split('\n').filter(Boolean);
}

function copy(from: string, to: string): void {
  cpSync(from, to, { recursive: true, dereference: true });
}
