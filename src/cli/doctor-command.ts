import type { Command } from 'commander';
import { table } from '../common/table.js';
import type { Finding } from './doctor-finding.js';
import { print } from './output.js';

export function addDoctorCommand(program: Command): void {
  program
    .command('doctor')
    .description('say what this host can do, and the cure for what it cannot')
    .action(async (_flags: unknown, command: Command) => {
      // It loads every backend, which no other client command needs.
      const { doctor } = await import('./doctor.js');
      const findings = await doctor(command.optsWithGlobals<{ socket?: string }>());
      print(command, { findings }, () => table(['CHECK', 'RESULT', 'DETAIL'], findings.map(asRow)));
      if (findings.some(({ status }) => status === 'failed')) process.exitCode = 1;
    });
}

function asRow({ name, status, detail }: Finding): string[] {
  return [name, status, detail];
}
