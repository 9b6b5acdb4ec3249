// The long form starts thousands of daemons, and loading the modules one by one is most of a start.
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { projectPath, scratch } from '../support/commands.js';
import { TSVOL } from '../support/daemon.js';

/** Returns a `tsvol` command that runs the built code from a few files. */
export async function joinedCommand() {
  const top = scratch();
  for (const name of ['build', 'dist', 'node_modules', 'package.json']) symlinkSync(projectPath(name), join(top, name));
  const { build } = await import('rolldown');
  await build({
    input: projectPath('dist/cli/main.js'),
    platform: 'node',
    external: ['pino-pretty'],
    preserveEntrySignatures: 'allow-extension',
    // As deep as dist/cli, since the code finds the package's other files from there.
    output: { dir: join(top, 'joined/cli'), format: 'esm' },
  });
  const command = join(top, 'bin/tsvol.cjs');
  mkdirSync(join(top, 'bin'));
  writeFileSync(command, readFileSync(TSVOL, 'utf8').replace('../dist/', '../joined/'));
  return command;
}
