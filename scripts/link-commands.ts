// Puts this checkout's tsvol and tsrun on the PATH that sudo uses, unless others are there.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { describeError } from '#src/common/errors.js';
import { packagePath } from '#src/common/package-path.js';

const MARK = '# Written by "npm start" or "npm run plugin:install" in a checkout of tsvol.';

const quoted = (word: string): string => `'${word.replaceAll("'", `'\\''`)}'`;

for (const name of ['tsvol', 'tsrun']) {
  const [path, script] = [`/usr/local/bin/${name}`, packagePath(`bin/${name}.js`)];
  // It names this Node, since that of a version manager is not on sudo's PATH.
  const text = `#!/bin/sh\n${MARK}\nexec ${quoted(process.execPath)} ${quoted(script)} "$@"\n`;
  const present = existsSync(path) ? readFileSync(path, 'utf8') : undefined;
  if (present === text || (present === undefined ? existsSync(`/usr/bin/${name}`) : !present.includes(MARK))) continue;
  try {
    // Exclusive, so as not to write through a dangling symlink.
    writeFileSync(path, text, { mode: 0o755, flag: present === undefined ? 'wx' : 'w' });
    console.log(`Installed the command ${path}`);
  } catch (error) {
    console.error(`Could not install ${path} (${describeError(error)}). Run ${script} in its place.`);
  }
}
