// Builds that go wrong must say so.
import { existsSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { attempt, projectPath, scratch, sh } from '../support/commands.js';

/** Runs a command that sees `empty` in the place of `path`. */
function hiding(path, empty, command, options) {
  const script = 'mount --bind "$1" "$2"; shift 2; exec "$@"';
  return attempt('unshare', ['--mount', 'sh', '-ec', script, 'sh', empty, path, ...command], options);
}

test.each(['make', 'g++'])('without %s, the build names it and the cure', async (program) => {
  const checkout = scratch();
  await sh(
    'cd "$1"; cp -r addon binding.gyp package.json scripts "$2"; ln -s "$PWD/node_modules" "$2"',
    projectPath(''),
    checkout,
  );
  const env = { npm_config_nodedir: join(realpathSync(process.execPath), '../..') };
  const path = await sh('command -v "$1"', program);
  const { code, stderr } = await hiding(path, '/dev/null', ['npm', 'run', '--silent', 'build'], { cwd: checkout, env });
  expect(code).toBe(1);
  expect(stderr).toContain(`without ${program}; on Debian, run: sudo apt-get install ${program}\n`);
});

test('a plugin whose daemon cannot start is not built', async () => {
  const directory = scratch();
  const build = [process.execPath, projectPath('dist/tools/plugin/build.js'), directory];
  const { code, stderr } = await hiding(projectPath('node_modules/express'), scratch(), build);
  expect(code).toBe(1);
  expect(stderr).toMatch(/Cannot build the plugin: its daemon does not start: .*express/);
  expect(existsSync(join(directory, 'config.json'))).toBe(false);
});
