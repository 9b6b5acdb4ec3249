// The command line. Each command's code is imported only when it runs, since start-up is most of a short run.
import { readFileSync } from 'node:fs';
import { Command, Option } from 'commander';
import { packagePath } from '../common/package-path.js';

type Handler = (...args: never[]) => Promise<void> | void;

const commands = {
  run: () => import('./commands/run.js'),
  containers: () => import('./commands/containers.js'),
  copy: () => import('./commands/copy.js'),
  images: () => import('./commands/images.js'),
  volumes: () => import('./commands/volumes.js'),
};

export function buildProgram(): Command {
  const program = new Command('tsrun')
    .description('Runs containers on volumes, with no daemon. Its state is in TSRUN_ROOT (/var/lib/tsrun).')
    .version(packageVersion(), '--version')
    .enablePositionalOptions()
    .configureOutput({ outputError: (text, write) => write(reword(text)) })
    .exitOverride();
  addRun(program);
  addContainerCommands(program);
  addImageCommands(program);
  addVolumeCommands(program.command('volume').description('manage volumes through their drivers'));
  return program;
}

function addRun(program: Command): void {
  withProcessFlags(define(program, 'run <image> [command...]', 'run a new container', commands.run, 'run'))
    .helpOption('--help')
    .option('-h, --hostname <name>', "the container's host name", single)
    .addOption(
      new Option('--pull <when>', 'whether to fetch the image')
        .choices(['missing', 'always', 'never'])
        .default('missing'),
    )
    .option('-d, --detach', 'run in the background and print the ID')
    .option('--rm', 'remove the container and its anonymous volumes when it exits')
    .option('--name <name>', "the container's name")
    .option('--entrypoint <program>', "replace the image's entrypoint")
    .option('--read-only', 'mount the root read-only')
    .option('-m, --memory <bytes>', 'memory limit, such as 512m', single)
    .option('--cpus <number>', 'CPU limit, such as 0.5')
    .option('--pids-limit <number>', 'limit on processes and threads')
    .option('--net, --network <mode>', 'none or host', 'none')
    .option('-v, --volume <spec>', 'mount [SOURCE:]DESTINATION[:MODES]', collect)
    .option('--mount <spec>', 'mount type=volume|bind|tmpfs,src=...,dst=...', collect)
    .option('--tmpfs <spec>', 'mount a tmpfs at DESTINATION[:OPTIONS]', collect)
    .option('--volumes-from <container>', 'mount the volumes of CONTAINER[:ro]', collect)
    .option('--volume-driver <driver>', "the driver for -v and the image's volumes (default: tsvol)");
}

function addContainerCommands(program: Command): void {
  const { containers } = commands;
  define(program, 'ps', 'list containers', containers, 'ps')
    .option('-a, --all', 'include those that have exited')
    .option('-q, --quiet', 'print only IDs');
  define(program, 'logs <container>', "print a container's output", containers, 'logs')
    .option('-f, --follow', 'go on until it exits')
    .option('-n, --tail <lines>', 'start that many lines before the end', single, 'all');
  withProcessFlags(
    define(program, 'exec <container> <command...>', 'run a command in a container', containers, 'exec'),
  );
  define(program, 'stop <containers...>', 'send TERM, then KILL', containers, 'stop').option(
    '-t, --time <seconds>',
    'how long to wait before KILL',
    single,
    '10',
  );
  define(program, 'kill <containers...>', 'send a signal', containers, 'kill').option(
    '-s, --signal <signal>',
    'by name or number',
    single,
    'KILL',
  );
  define(
    program,
    'cp <source> <destination>',
    'copy between CONTAINER:PATH and the host; "-" is tar',
    commands.copy,
    'cp',
  ).option('-a, --archive', 'keep owners and set-ID bits');
  define(program, 'start <containers...>', 'start stopped containers in the background', containers, 'start');
  define(program, 'rm <containers...>', 'remove containers', containers, 'rm')
    .option('-f, --force', 'kill those that are running')
    .option('-v, --volumes', 'remove their anonymous volumes too');
  define(program, 'inspect <containers...>', 'describe containers in JSON', containers, 'inspect');
}

function addImageCommands(program: Command): void {
  const { images } = commands;
  define(program, 'pull <image>', 'fetch an image from its registry', images, 'pull').option(
    '-q, --quiet',
    'show no progress',
  );
  define(program, 'import <file> <name>', 'make an image of a root filesystem tar, or of "-"', images, 'importRootfs');
  define(program, 'load', 'load what "docker save" wrote', images, 'load').option(
    '-i, --input <file>',
    'the archive',
    '-',
  );
  define(program, 'images', 'list images', images, 'images').option('-q, --quiet', 'print only IDs');
  define(program, 'rmi <images...>', 'remove images', images, 'rmi').option('-f, --force', 'even if in use');
  define(program, 'commit <container> <image>', 'make an image of a container, without its volumes', images, 'commit');
  define(program, 'export <container>', "write a container's files as a tar", images, 'exportRootfs').option(
    '-o, --output <file>',
    'instead of standard output',
  );
}

function addVolumeCommands(volume: Command): void {
  const { volumes } = commands;
  define(volume, 'create [name]', 'make a volume', volumes, 'create')
    .option('-d, --driver <driver>', 'its driver (default: tsvol)')
    .option('-o, --opt <key=value>', 'an option for the driver', collect);
  define(volume, 'ls', 'list the volumes of every driver', volumes, 'ls')
    .alias('list')
    .option('-f, --filter <key=value>', 'dangling, driver or name', collect)
    .option('-q, --quiet', 'print only names');
  define(volume, 'inspect <names...>', 'describe volumes in JSON', volumes, 'inspect');
  define(volume, 'rm <names...>', 'remove volumes that no container refers to', volumes, 'rm')
    .alias('remove')
    .option('-f, --force', 'a missing volume is no error');
  define(volume, 'prune', 'remove the unused volumes that tsrun created', volumes, 'prune').option(
    '-f, --force',
    'do not ask',
  );
}

/** Flags end at the first operand: the rest is the container's command. */
function withProcessFlags(command: Command): Command {
  return command
    .passThroughOptions()
    .option('-i, --interactive', 'pass on standard input')
    .option('-t, --tty', 'give it a terminal')
    .option('-e, --env <name=value>', 'set a variable', collect)
    .option('--env-file <file>', 'set the variables in a file', collect)
    .option('-u, --user <user[:group]>', 'by name or number', single)
    .option('-w, --workdir <directory>', 'the working directory', single);
}

/** A command whose operands and flags go to the function `name` of a module that is loaded only then. */
function define<Name extends string>(
  parent: Command,
  usage: string,
  description: string,
  load: () => Promise<Record<NoInfer<Name>, Handler>>,
  name: Name,
): Command {
  const command = parent.command(usage).description(description);
  return command.action(async (...args: unknown[]) => (await load())[name](...(args as never[])));
}

/** Docker also takes `-u=USER`. */
function single(value: string): string {
  return value.replace(/^=/, '');
}

/** And `-v=SPEC`. An `-e "$EMPTY=NAME"` stays wrong, or it would pass in the host's NAME. */
function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value.replace(/^=(?=.*[=/])/, '')];
}

/** The value of a misspelt flag may hold a password. */
function reword(complaint: string): string {
  return complaint.replace(/^error:/, 'tsrun:').replace(/(unknown option '[^=]*=).*'/s, "$1...'");
}

function packageVersion(): string {
  return (JSON.parse(readFileSync(packagePath('package.json'), 'utf8')) as { version: string }).version;
}
