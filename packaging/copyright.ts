import { readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { packagePath } from '#src/common/package-path.js';
import { runtimeModules } from '../plugin/app.js';
import { findOwners } from '../plugin/notices.js';

const NOTICE = /^(licen[cs]e|copying|notice)([.-]|$)/i;
const RULE = '='.repeat(79);

/** The text of /usr/share/doc/tsvol/copyright: the notices of Node and of each npm package, in full. */
export function copyright(): string {
  const [node] = findOwners([process.execPath]).owners;
  if (!node) throw new Error(`${process.execPath} has no licence notice: put Node's LICENSE beside its bin directory`);
  const own = readdirSync(packagePath('')).filter((name) => NOTICE.test(name));
  return [
    'This package holds tsvol, Node.js and the npm packages that tsvol needs.\n',
    'On Debian, the licences that a notice only names are in\n/usr/share/common-licenses, such as /usr/share/common-licenses/Apache-2.0.\n',
    ...(own.length > 0 ? [section('tsvol', own.map(packagePath))] : []),
    section(`Node.js ${process.versions.node}, in /usr/lib/tsvol/bin/node`, node.notices),
    ...runtimeModules().map(moduleSection),
  ].join('\n');
}

function moduleSection(path: string): string {
  const directory = packagePath(path);
  const { name, version } = JSON.parse(readFileSync(join(directory, 'package.json'), 'utf8')) as {
    name: string;
    version: string;
  };
  // At any depth, for the C libraries that some compile in.
  const notices = readdirSync(directory, { recursive: true, encoding: 'utf8' })
    .filter((file) => NOTICE.test(basename(file)) && !file.startsWith('node_modules/'))
    .map((file) => join(directory, file))
    .filter((file) => statSync(file).isFile());
  if (notices.length === 0) throw new Error(`${path} has no licence notice`);
  return section(`${name} ${version}, in /usr/lib/tsvol/${path}`, notices.sort());
}

function section(title: string, files: string[]): string {
  const texts = new Set(files.map((file) => readFileSync(file, 'utf8').replaceAll('\r', '').trimEnd()));
  return `${RULE}\n${title}\n${RULE}\n\n${[...texts].join('\n\n')}\n`;
}
