import { readFileSync } from 'node:fs';
import { Command } from 'commander';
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

export function buildProgram(): Command {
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
  return program;
}
