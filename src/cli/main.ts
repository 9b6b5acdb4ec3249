import { readFileSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { describeError, hasCode } from '../common/errors.js';
import { packagePath } from '../common/package-path.js';
import { addBackupCommands } from './backup-commands.js';
import { addCheckCommand } from './check-command.js';
import { addCompletionCommand } from './completion.js';
import { addDoctorCommand } from './doctor-command.js';
import { addFileCommands } from './file-commands.js';
import { addPoolCommands } from './pool-commands.js';
import { addPruneCommand } from './prune-command.js';
import { addServeCommand } from './serve-command.js';
import { addSnapshotCommands } from './snapshot-commands.js';
import { addTransferCommands } from './transfer-commands.js';
import { addTrashCommands } from './trash-commands.js';
import { addVolumeCommands } from './volume-commands.js';

const FAILED = 1;
const USAGE = 2;

const { version } = JSON.parse(readFileSync(packagePath('package.json'), 'utf8')) as { version: string };

const program = new Command('tsvol')
  .description('A Docker volume driver for directory, overlay, loop and sshfs volumes.')
  .version(version)
  .option('--socket <path>', "the daemon's socket (env: TSVOL_SOCKET)")
  .option('--json', 'print JSON, for scripts')
  .configureHelp({ showGlobalOptions: true })
  .exitOverride();

addServeCommand(program);
addVolumeCommands(program);
addSnapshotCommands(program);
addBackupCommands(program);
addTransferCommands(program);
addFileCommands(program);
addPruneCommand(program);
addTrashCommands(program);
addPoolCommands(program);
addCheckCommand(program);
addDoctorCommand(program);
addCompletionCommand(program);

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
