import { resolve } from 'node:path';
import { CommanderError } from 'commander';
import { hasCode, TsvolError } from '../common/errors.js';
import { recoverAll } from './containers/recovery.js';
import { exitCodeOf, NOT_RUN, warn } from './output.js';
import { buildProgram } from './program.js';
import { stateRoot } from './state.js';

export async function main(argv: string[]): Promise<void> {
  // A reader such as `head` may leave early, and the work must still be finished.
  for (const stream of [process.stdout, process.stderr]) {
    stream.on('error', (error: Error) => {
      if (hasCode(error, 'EPIPE')) return;
      process.exitCode ||= 1;
      if (stream === process.stdout) warn(error);
    });
  }
  try {
    await buildProgram().hook('preAction', prepare).parseAsync(argv);
  } catch (error) {
    if (error instanceof CommanderError) {
      process.exitCode = error.exitCode === 0 ? 0 : NOT_RUN;
      return;
    }
    if (!hasCode(error, 'EPIPE')) warn(error);
    process.exitCode = exitCodeOf(error, argv[2] === 'run' ? NOT_RUN : 1);
  }
}

async function prepare(): Promise<void> {
  if (process.geteuid?.() !== 0) throw new TsvolError('UNSUPPORTED', 'tsrun needs root', { hint: 'run it with sudo' });
  // The modes of a container's root and of new directories must not depend on the caller.
  process.umask(0o022);
  // The working directory changes later.
  if (process.env.TSVOL_SOCKET) process.env.TSVOL_SOCKET = resolve(process.env.TSVOL_SOCKET);
  // Recovery only warns, and a root that cannot be used must end the command.
  stateRoot();
  await recoverAll();
}
