// Assembles the managed plugin from this machine's own Node and tools: npm run plugin:build -- [DIRECTORY]
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { describeError } from '#src/common/errors.js';
import { packagePath } from '#src/common/package-path.js';
import { findTool, type Tool } from '#src/linux/tools.js';
import { copyApp } from './app.js';
import { readManifest } from './manifest.js';
import { filesOfNode } from './node-files.js';
import { addNotices } from './notices.js';
import { Rootfs } from './rootfs.js';
import { canTryRootfs, tryRootfs } from './try-rootfs.js';

const APP = '/opt/tsvol';
/** Directories of dist/ that only the commands and the build use. The daemon needs none of their programs. */
const CLIENT_SIDE = /^(cli|runtime|tools)\//;
const ETC = {
  passwd: 'root:x:0:0:root:/root:/nonexistent\n',
  group: 'root:x:0:\n',
  'nsswitch.conf': 'passwd: files\ngroup: files\nhosts: files dns\n',
};

try {
  await build(resolve(process.argv[2] ?? packagePath('plugin/build')));
} catch (error) {
  console.error(`Cannot build the plugin: ${describeError(error)}`);
  process.exitCode = 1;
}

async function build(directory: string): Promise<void> {
  const tools = (await Promise.all(daemonTools().map(locate))).flat();
  const compiler = await findTool({ program: 'cc', package: 'gcc' });

  // The manifest goes first and comes last, so that Docker refuses a half-built plugin.
  for (const part of ['config.json', 'rootfs']) rmSync(join(directory, part), { recursive: true, force: true });
  process.umask(0o022);
  const rootfs = new Rootfs(join(directory, 'rootfs'));
  for (const path of ['/usr/bin', '/dev', '/etc', '/host', '/mnt/tsvol', '/proc', '/root', '/run', '/tmp']) {
    mkdirSync(rootfs.at(path), { recursive: true });
  }
  for (const [name, text] of Object.entries(ETC)) writeFileSync(rootfs.at(`/etc/${name}`), text);
  if (existsSync('/etc/mke2fs.conf')) rootfs.addFile('/etc/mke2fs.conf');

  for (const [name, path] of [['node', process.execPath] as const, ...tools])
    rootfs.addProgram(path, `/usr/bin/${name}`);
  // Debian 13's fusermount fails without this, which it runs only to note in /etc/mtab a mount that it has made.
  rootfs.addProgram(await findTool({ program: 'true', package: 'coreutils' }), '/bin/mount');
  for (const file of filesOfNode()) rootfs.addFile(file);
  const sources = ['plugin/init.c', 'plugin/host-view.c', 'plugin/socket.c'].map(packagePath);
  execFileSync(compiler, ['-O2', '-Wall', '-Wextra', '-o', rootfs.at('/usr/bin/init'), ...sources]);
  rootfs.addLibrariesOf(rootfs.at('/usr/bin/init'));
  for (const binary of copyApp(rootfs.at(APP))) rootfs.addLibrariesOf(binary);
  rootfs.indexLibraries();
  addNotices(rootfs);
  const programs = ['node', ...tools.map(([name]) => name)];
  if (canTryRootfs()) await tryRootfs(rootfs, programs, readManifest(packagePath('')).entrypoint);
  else console.error('The plugin has not been run, since this user may not make namespaces here. Build it as root.');
  cpSync(packagePath('config.json'), join(directory, 'config.json'));

  const size = Number.parseInt(execFileSync('du', ['-sm', '--apparent-size', directory], { encoding: 'utf8' }));
  console.log(`Built ${directory} (${size} MiB)`);
}

async function locate(tool: Tool): Promise<(readonly [program: string, path: string])[]> {
  try {
    return [[tool.program, await findTool(tool)]];
  } catch (error) {
    if (!tool.optional) throw error;
    console.error(
      `The plugin will lack ${tool.program}. To have it, install the ${tool.package} package and build again.`,
    );
    return [];
  }
}

/** Every `Tool` in the daemon's code, so that a new one comes along by itself. */
function daemonTools(): Tool[] {
  const files = readdirSync(packagePath('dist'), { recursive: true, encoding: 'utf8' });
  const tools = new Map<string, Tool>();
  for (const file of files.filter((name) => name.endsWith('.js') && !CLIENT_SIDE.test(name))) {
    const code = readFileSync(packagePath(`dist/${file}`), 'utf8');
    for (const [, program = '', debian = '', optional] of code.matchAll(
      /\bprogram: (.+?),\s+package: '(.+?)'(, optional: true)?/g,
    )) {
      if (program === 'process.execPath') continue;
      if (!/^'[^']+'$/.test(program)) throw new Error(`dist/${file} computes the name of a program: ${program}`);
      tools.set(program, { program: program.slice(1, -1), package: debian, optional: Boolean(optional) });
    }
  }
  return [...tools.values()];
}
