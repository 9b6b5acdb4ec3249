// The package as a user gets it: packed or from git, installed away from the checkout, with its addon compiled anew.
import { existsSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { attempt, projectPath, run, scratch, sh, start, until } from '../support/commands.js';
import { protocolClient } from '../support/daemon.js';
import { startRegistry } from './registry.js';

let registry, env, repository;

beforeAll(async () => {
  registry = await startRegistry();
  // An outer "npm test" passes its settings down in variables.
  const inherited = Object.keys(process.env).filter((name) => /^npm_|_proxy$/i.test(name));
  env = {
    ...Object.fromEntries(inherited.map((name) => [name, undefined])),
    npm_config_registry: registry.url,
    npm_config_cache: scratch(),
    npm_config_nodedir: dirname(dirname(realpathSync(process.execPath))),
    npm_config_audit: 'false',
    npm_config_update_notifier: 'false',
    // Only to compile sooner.
    CXXFLAGS: '-O0',
  };
  // The sources alone, as a clone has them. The lock file would name another registry's checksums.
  repository = scratch();
  await sh(
    `tar -C "$1" -c --anchored --exclude=./{.git,node_modules,dist,build,plugin/build,package-lock.json} . | tar -C "$2" -x --no-same-owner
     cd "$2"; git init -q; git add -A; git -c user.name=test -c user.email=test@localhost commit -qm test`,
    projectPath(''),
    repository,
  );
});
afterAll(() => registry?.close());

const npm = (cwd, ...words) => run('npm', words, { cwd, env });

/** Serves with the installed command, and mounts a volume that needs the addon. */
async function expectToServe(tsvol) {
  const socket = join(scratch(), 's');
  const options = { cwd: '/', env: { TSVOL_SOCKET: socket, TSVOL_ROOT: scratch() } };
  const daemon = start(tsvol, ['serve'], options);
  onTestFinished(() => daemon.stop());
  const client = protocolClient(socket);
  await until(client.names, daemon.output);
  await run(tsvol, ['create', 'packed', '-o', 'size=16M'], options);
  expect(await run('findmnt', ['-no', 'FSTYPE', '--target', await client.mount('packed')])).toBe('ext4');
  await client.unmount('packed');
  await run(tsvol, ['rm', 'packed'], options);
  expect(await daemon.stop()).toBe(0);
}

test('a packed tarball installs globally, serves, and has valid systemd units', { timeout: 600_000 }, async () => {
  // Packing compiles into dist/, which other tests are running from, so it is done in a copy.
  const checkout = scratch();
  await sh('git clone -q "$1" "$2"; ln -s "$3" "$2/node_modules"', repository, checkout, projectPath('node_modules'));
  const tarball = (await npm(checkout, 'pack', '--silent')).split('\n').at(-1);
  const prefix = scratch();
  await npm('/', 'install', '--global', `--prefix=${prefix}`, join(checkout, tarball));
  await expectToServe(join(prefix, 'bin/tsvol'));
  const installed = join(prefix, 'lib/node_modules/tsvol');
  expect(['src', 'test', 'node_modules/typescript'].filter((part) => existsSync(join(installed, part)))).toEqual([]);

  // systemd looks for the command in its own directories.
  const units = ['service', 'socket'].map((kind) => join(installed, `plugin/systemd/tsvol.${kind}`));
  const script = 'mount --bind "$1" /usr/local/sbin; shift; systemd-analyze verify --recursive-errors=no "$@"';
  await sh('mkdir "$1/sbin"; ln -s "$1/bin/tsvol" "$1/sbin/"', prefix);
  const verdict = await attempt('unshare', ['--mount', 'sh', '-ec', script, 'sh', join(prefix, 'sbin'), ...units]);
  expect(verdict.code, verdict.stderr).toBe(0);
  expect(verdict.stderr).not.toContain('tsvol');
});

test('a git URL installs and serves', { timeout: 600_000 }, async () => {
  const prefix = scratch();
  const install = (...more) => npm('/', 'install', '--global', ...more, `git+file://${repository}`);
  await expect(install(`--prefix=${scratch()}`)).rejects.toThrow('add --install-links');
  await install(`--prefix=${prefix}`, '--install-links');
  await expectToServe(join(prefix, 'bin/tsvol'));
});
