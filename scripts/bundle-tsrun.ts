// Joins tsrun's compiled modules into a few CommonJS files, which bin/tsrun.js prefers because they load faster.
// A command's code stays in a file of its own.
import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describeError } from '#src/common/errors.js';
import { packagePath } from '#src/common/package-path.js';

const dir = packagePath('dist/runtime');
for (const name of readdirSync(dir)) if (name.endsWith('.cjs')) rmSync(join(dir, name));

const rolldown = await import('rolldown').catch((error: unknown) => {
  console.error(`tsrun will start more slowly, since the bundler does not run here: ${describeError(error)}`);
});
await rolldown?.build({
  input: join(dir, 'main.js'),
  platform: 'node',
  external: ['ajv'],
  // Lets what every command shares sit in the first file.
  preserveEntrySignatures: 'allow-extension',
  output: { dir, format: 'cjs', entryFileNames: '[name].cjs', chunkFileNames: '[name].cjs' },
});
