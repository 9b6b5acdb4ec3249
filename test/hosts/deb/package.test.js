// The package as a file: what lintian says, what it declares, and what its notices and manual pages hold.
import { globSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeAll, expect, test, vi } from 'vitest';
import { attempt, projectPath, run, scratch, sh } from '../../support/commands.js';
import { builtPackage } from './system.js';

vi.setConfig({ testTimeout: 600_000 });

const words = (text) => text.trim().split(/\s+/).join(' ');
async function unpack(deb) {
  const directory = scratch();
  await run('dpkg-deb', ['--extract', deb, directory]);
  return directory;
}

let root;
beforeAll(async () => {
  root = await unpack(builtPackage());
});

test('lintian has no error and no warning', async () => {
  const { code, stdout } = await attempt('lintian', ['--allow-root', '--fail-on=error,warning', builtPackage()]);
  expect({ code, stdout }).toEqual({ code: 0, stdout: '' });
});

test('built on Debian 13, it asks for the libc that its binaries use', async () => {
  await run(process.execPath, [projectPath('dist/tools/packaging/build.js')], {
    env: { DPKG_DEB_COMPRESSOR_LEVEL: '0' },
  });
  const deb = projectPath(`build/${builtPackage().split('/').at(-1)}`);
  const newest = await sh(
    `cd "$1"/usr/lib/tsvol; objdump -p bin/node build/Release/* $(find node_modules -name '*.node') |
     grep -oP 'GLIBC_\\K[\\d.]+' | sort -V | tail -1`,
    await unpack(deb),
  );
  expect(await sh('dpkg-deb --field "$1" Depends; rm "$1"', deb)).toContain(`libc6 (>= ${newest})`);
});

test('the copyright file has the licence of Node and of each npm package', () => {
  const copyright = words(readFileSync(join(root, 'usr/share/doc/tsvol/copyright'), 'utf8'));
  const modules = globSync('**/node_modules/{[!@]*,@*/*}/package.json', { cwd: join(root, 'usr/lib/tsvol') });
  expect(modules).toContain('node_modules/ssh2/package.json');
  const licences = [join(dirname(process.execPath), '..'), ...modules.map((file) => projectPath(dirname(file)))].map(
    (cwd) => join(cwd, globSync('[Ll][Ii][Cc][Ee][Nn]*', { cwd })[0]),
  );
  expect(licences.filter((file) => !copyright.includes(words(readFileSync(file, 'utf8'))))).toEqual([]);
});

test.for([
  ['tsvol', ['', 'serve', 'create', 'snapshot', 'backup restore']],
  ['tsrun', ['', 'run', 'volume', 'volume ls']],
])('the manual page of %s has all that its help has', async ([name, commands]) => {
  const page = await sh('MANWIDTH=2000 man --local-file "$1"', join(root, `usr/share/man/man1/${name}.1.gz`));
  const known = new Set(page.split(/[\s,]+/));
  for (const command of commands) {
    const help = await sh('node "$1" $2 --help', projectPath(`bin/${name}.js`), command);
    const terms = help.match(/(?<=^ {2})[a-z]+(?=[ |])|--[a-z-]+|\b[a-z]+_[a-z_]+\b/gm);
    const isKnown = (term) =>
      term === 'help' || known.has(term) || page.includes(` ${term}|`) || page.includes(` ${term}=`);
    expect(terms.filter((term) => !isKnown(term))).toEqual([]);
  }
});
