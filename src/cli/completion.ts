/** The shell scripts only pass the words typed so far to `tsvol __complete`, which knows the commands. */
import { Argument, type Command } from 'commander';
import type { SnapshotInfo } from '../server/snapshot-routes.js';
import type { TrashInfo } from '../server/trash-routes.js';
import type { VolumeInfo } from '../volumes/upkeep/status.js';
import { ask } from './daemon.js';

const SCRIPTS = {
  bash: `_tsvol() {
  local words
  read -ra words <<<"\${COMP_LINE:0:COMP_POINT}"
  [[ \${COMP_LINE:COMP_POINT-1:1} == ' ' ]] && words+=('')
  mapfile -t COMPREPLY < <(tsvol __complete -- "\${words[@]:1}" 2>/dev/null)
  # bash replaces only what follows a word break.
  if [[ \${words[-1]} == *@* && $COMP_WORDBREAKS == *@* ]]; then COMPREPLY=("\${COMPREPLY[@]/#*@/@}"); fi
  if [[ \${COMPREPLY[0]-} == *= ]]; then compopt -o nospace 2>/dev/null; fi
  if [[ \${words[-1]} == *=* && $COMP_WORDBREAKS == *=* ]]; then COMPREPLY=("\${COMPREPLY[@]#*=}"); fi
}
complete -o default -F _tsvol tsvol
`,
  zsh: `#compdef tsvol
_tsvol() {
  local -a found
  found=(\${(f)"$(tsvol __complete -- "\${(@)words[2,CURRENT]}" 2>/dev/null)"})
  if (( \${#found} )); then compadd -a found; else _files; fi
}
if [[ $funcstack[1] == _tsvol ]]; then _tsvol "$@"; else compdef _tsvol tsvol; fi
`,
};

export function addCompletionCommand(program: Command): void {
  program
    .command('completion')
    .description('print a shell completion script: source <(tsvol completion bash)')
    .addArgument(new Argument('<shell>').choices(Object.keys(SCRIPTS)))
    .action((shell: keyof typeof SCRIPTS) => void process.stdout.write(SCRIPTS[shell]));

  program.command('__complete [words...]', { hidden: true }).action(async (words: string[]) => {
    const typed = words.at(-1) ?? '';
    const found = await candidates(program, words.slice(0, -1), typed);
    for (const word of found) if (word.startsWith(typed)) process.stdout.write(`${word}\n`);
  });
}

async function candidates(program: Command, before: string[], typed: string): Promise<string[]> {
  let command = program;
  const operands: string[] = [];
  for (let at = 0; at < before.length; at++) {
    const word = before[at] ?? '';
    const flag = [...command.options, ...program.options].find(({ short, long }) => word === short || word === long);
    const inner = command.commands.find((one) => [one.name(), ...one.aliases()].includes(word));
    if (flag?.required && ++at === before.length) {
      return flag.long === '--opt' ? (await import('./option-help.js')).completeOption(typed) : [];
    }
    if (flag?.long === '--socket') program.setOptionValue('socket', before[at]);
    if (inner) command = inner;
    else if (!word.startsWith('-')) operands.push(word);
  }
  if (typed.startsWith('-')) return [...command.options, ...program.options].flatMap(({ long }) => long ?? []);
  if (command.commands.length > 0)
    return command
      .createHelp()
      .visibleCommands(command)
      .map((one) => one.name());
  const last = command.registeredArguments.at(-1);
  const argument = command.registeredArguments[operands.length] ?? (last?.variadic ? last : undefined);
  return argument?.argChoices ?? namesFor(program, argument?.name(), { typed, volume: operands[0] });
}

/** By the name that the argument has in the help. */
async function namesFor(
  program: Command,
  argument = '',
  { typed, volume }: { typed: string; volume?: string },
): Promise<string[]> {
  if (argument === 'snapshot' || (argument === 'source' && typed.includes('@'))) {
    const name = volume ?? typed.split('@')[0];
    const { snapshots } = await ask<{ snapshots: SnapshotInfo[] }>(program, 'snapshot.list', { name });
    return snapshots.map(({ snapshot }) => (argument === 'source' ? `${name ?? ''}@${snapshot}` : snapshot));
  }
  if (!['volume', 'source', 'removed'].includes(argument)) return [];
  const { volumes, trash } = await ask<{ volumes: VolumeInfo[]; trash: TrashInfo[] }>(program, 'volume.list');
  return argument === 'removed' ? [...new Set(trash.map(({ name }) => name))] : volumes.map(({ Name }) => Name);
}
