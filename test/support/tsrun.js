import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { attempt, projectPath, run, scratch, start } from './commands.js';
import { busyboxTar } from './docker.js';

export const TSRUN = projectPath('bin/tsrun.js');

/** A tsrun with a new root that has the image `busybox`. Volumes need a daemon on `DOCKER_SOCKET`. */
export async function startTsrun({ root = join(scratch(), 'tsrun'), env: more } = {}) {
  // Node spends a tenth of a run reading the certificates that this variable names.
  const env = { TSRUN_ROOT: root, NODE_EXTRA_CA_CERTS: undefined, ...more };
  const bin = join(scratch(), 'bin');
  mkdirSync(bin);
  symlinkSync(TSRUN, join(bin, 'tsrun'));
  const tsrun = {
    root,
    /** For a script that calls `tsrun`. */
    env: { ...env, PATH: `${bin}:${process.env.PATH}` },
    /** The `tsrun` command, which must succeed. */
    cli: (...words) => run(process.execPath, [TSRUN, ...words], { env }),
    tryCli: (...words) => attempt(process.execPath, [TSRUN, ...words], { env }),
    /** The command as a process to watch and signal. */
    start: (...words) => start(process.execPath, [TSRUN, ...words], { env }),
    /** Runs a Bash script that must succeed. Further arguments are its $1, $2 and so on. */
    bash: (script, ...args) => run('bash', ['-euo', 'pipefail', '-c', script, 'bash', ...args], { env: tsrun.env }),
    /** Runs a script in a throwaway container, with these flags. */
    sh: (script, ...flags) => tsrun.cli('run', '--rm', ...flags, 'busybox', 'sh', '-ec', script),
    /** Starts a container that idles until it is stopped, and returns its ID. */
    idle: (name, ...flags) =>
      tsrun.cli('run', '-d', '--name', name, ...flags, 'busybox', 'sh', '-c', 'trap "exit 0" TERM; sleep 1d & wait'),
    inspect: async (reference) => JSON.parse(await tsrun.cli('inspect', reference))[0],
    /** Removes every container. */
    async close() {
      const containers = (await tsrun.cli('ps', '-aq')).split('\n').filter(Boolean);
      if (containers.length > 0) await tsrun.cli('rm', '-fv', ...containers);
    },
  };
  await tsrun.cli('import', await busyboxTar(), 'busybox');
  return tsrun;
}
