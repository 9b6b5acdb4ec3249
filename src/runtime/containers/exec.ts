import { rm, writeFile } from 'node:fs/promises';
import { TsvolError } from '../../common/errors.js';
import { FORWARDED_SIGNALS, launch } from '../oci/launch.js';
import { mergeEnvironment, processSpec } from '../oci/process.js';
import { randomId } from '../state.js';
import { parseWorkdir, type RunFlags } from './create.js';
import { variablesOf } from './env-file.js';
import { type Container, containerPath } from './record.js';

export type ExecFlags = Pick<RunFlags, 'env' | 'envFile' | 'user' | 'workdir' | 'interactive' | 'tty'>;

/** Runs a command in a running container, with the container's environment, user and directory. Returns its code. */
export async function execInContainer(container: Container, command: string[], flags: ExecFlags): Promise<number> {
  const { id, name, status, config } = container;
  if (status !== 'running') {
    throw new TsvolError('INVALID', `${name} is not running`, { hint: `start it with "tsrun start ${name}"` });
  }
  const { interactive = false, tty = false } = flags;
  const overridden = {
    Cmd: command,
    Env: mergeEnvironment(config.Env ?? [], variablesOf(flags)),
    User: flags.user || config.User,
    WorkingDir: flags.workdir ? parseWorkdir(flags.workdir) : config.WorkingDir,
  };
  // A file keeps the environment off runc's command line.
  const file = containerPath(id, `exec-${randomId()}.json`);
  await writeFile(file, JSON.stringify(await processSpec({ ...container, config: overridden, tty })), { mode: 0o600 });
  const options = { interactive, tty, foreground: true, pidFile: `${file}.pid` };
  const launched = await launch(['exec', '--process', file], id, options).finally(() =>
    Promise.all([file, options.pidFile].map((path) => rm(path, { force: true }))),
  );
  for (const signal of FORWARDED_SIGNALS) process.on(signal, () => launched.signal(signal));
  return launched.exited;
}
