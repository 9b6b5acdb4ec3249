// Builds the Debian package from this checkout and this machine's Node: npm run deb
// This lays the files out. debhelper does the rest, by packaging/debian/rules.
import { execFileSync, spawnSync } from 'node:child_process';
import { copyFileSync, cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { describeError } from '#src/common/errors.js';
import { packagePath } from '#src/common/package-path.js';
import { findTool } from '#src/linux/tools.js';
import { copyApp } from '../plugin/app.js';
import { copyright } from './copyright.js';
import { manualPages } from './manual.js';

const APP = '/usr/lib/tsvol';

const work = mkdtempSync(join(tmpdir(), 'tsvol-deb-'));
try {
  await build(join(work, 'tsvol'));
} catch (error) {
  console.error(`Cannot build the package: ${describeError(error)}`);
  process.exitCode = 1;
} finally {
  rmSync(work, { recursive: true, force: true });
}

async function build(source: string): Promise<void> {
  await findTool({ program: 'dh', package: 'debhelper' });
  process.umask(0o022);
  const { version } = JSON.parse(readFileSync(packagePath('package.json'), 'utf8')) as { version: string };
  // A pre-release must sort before its release.
  const debianVersion = version.replace('-', '~').replaceAll('-', '.');
  const maintainer = `${process.env.DEBFULLNAME ?? 'tsvol packagers'} <${process.env.DEBEMAIL ?? 'nobody@tsvol.invalid'}>`;
  const read = (path: string): string => readFileSync(packagePath(path), 'utf8');
  const completion = (shell: string): string =>
    execFileSync(process.execPath, [packagePath('bin/tsvol.js'), 'completion', shell], { encoding: 'utf8' });

  cpSync(packagePath('packaging/debian'), join(source, 'debian'), { recursive: true });
  copyApp(join(source, 'app'));
  copyFileSync(process.execPath, join(source, 'app/bin/node'));
  const files = {
    ...manualPages(),
    'app/bin/tsvol.js': withOwnNode(read('bin/tsvol.js')),
    'app/bin/tsrun.js': withOwnNode(read('bin/tsrun.js')),
    'bash/tsvol': completion('bash'),
    'zsh/_tsvol': completion('zsh'),
    'debian/changelog': changelog(debianVersion, maintainer),
    'debian/control': read('packaging/debian/control').replace('@MAINTAINER@', () => maintainer),
    'debian/copyright': copyright(),
    // By name alone, systemd would prefer a command in /usr/local/bin.
    'debian/tsvol.service': read('plugin/systemd/tsvol.service').replace('ExecStart=', 'ExecStart=/usr/bin/'),
    'debian/tsvol.socket': read('plugin/systemd/tsvol.socket'),
  };
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(source, path)), { recursive: true });
    writeFileSync(join(source, path), text);
  }

  console.log(`Packing tsvol ${debianVersion} with Node ${process.versions.node}, which takes about a minute`);
  const flags = ['--build=binary', '--no-sign', '--no-pre-clean', '--no-check-builddeps'];
  const { status, stdout, stderr, error } = spawnSync('dpkg-buildpackage', flags, { cwd: source, encoding: 'utf8' });
  if (status !== 0) throw error ?? new Error(`dpkg-buildpackage failed:\n${stdout}${stderr}`);

  const architecture = execFileSync('dpkg', ['--print-architecture'], { encoding: 'utf8' }).trim();
  const name = `tsvol_${debianVersion}_${architecture}.deb`;
  copyFileSync(join(source, '..', name), packagePath(`build/${name}`));
  const library = /\blibnode\d+/.exec(readFileSync(join(source, 'debian/tsvol.substvars'), 'utf8'))?.[0];
  if (library)
    console.log(`This Node is the distribution's, so the package needs ${library}, and suits only this release.`);
  console.log(`Built build/${name}. Install it with: sudo apt install ./build/${name}`);
}

function withOwnNode(script: string): string {
  return script.replace(/^#!.*/, `#!${APP}/bin/node`);
}

function changelog(version: string, maintainer: string): string {
  const date = new Date().toUTCString().replace('GMT', '+0000');
  return `tsvol (${version}) unstable; urgency=medium

  * tsvol ${version}, with Node ${process.versions.node}.

 -- ${maintainer}  ${date}
`;
}
