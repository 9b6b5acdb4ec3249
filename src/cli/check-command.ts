import type { Command } from 'commander';
import type { Finding } from '../volumes/upkeep/check.js';
import { ask } from './daemon.js';
import { print } from './output.js';

export function addCheckCommand(program: Command): void {
  program
    .command('check')
    .description('compare the records with the disk and the kernel')
    .option('--repair', 'mend what is safe to mend; it never deletes data')
    .action(async (flags: { repair?: boolean }, command: Command) => {
      const reply = await ask<{ findings: Finding[] }>(command, 'root.check', flags);
      print(command, reply, ({ findings }) => findings.map(formatFinding).join('\n') || 'No problems found.');
      if (reply.findings.some(({ repaired }) => !repaired)) process.exitCode = 1;
    });
}

function formatFinding({ volume, problem, repairable, repaired }: Finding): string {
  const outcome = repaired ? ' (repaired)' : repairable ? ' (--repair mends this)' : '';
  return `${volume === undefined ? '' : `${volume}: `}${problem}${outcome}`;
}
