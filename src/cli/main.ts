import { CommanderError } from 'commander';
import { describeError, hasCode } from '../common/errors.js';
import { buildProgram } from './program.js';

const FAILED = 1;
const USAGE = 2;

const program = buildProgram();

// Loading the backends would slow every other command down.
if (process.argv.some((word) => ['help', '--help', '-h'].includes(word))) {
  const { describeOptions } = await import('./option-help.js');
  program.commands.find((command) => command.name() === 'create')?.addHelpText('after', describeOptions);
}

// A reader such as `head` has seen enough.
process.stdout.on('error', (error) => {
  if (!hasCode(error, 'EPIPE')) throw error;
});

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? 0 : USAGE);
  process.stderr.write(`tsvol: ${describeError(error)}\n`, () => process.exit(FAILED));
}
