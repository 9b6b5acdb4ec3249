/** Only an engine knows its stopped containers, so each one that is installed here must answer. */
import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { promisify } from 'node:util';
import type { Command } from 'commander';
import { callEngine, engineSocket } from '../client/engine.js';
import { describeError, ignoring, TsvolError } from '../common/errors.js';
import { packagePath } from '../common/package-path.js';
import { findTool } from '../linux/tools.js';
import { isAnonymous } from '../volumes/options/names.js';
import type { VolumeInfo } from '../volumes/upkeep/status.js';
import { confirm } from './confirm.js';
import { ask } from './daemon.js';
import { count, note, print } from './output.js';

const ASK_MS = 60_000;

export function addPruneCommand(program: Command): void {
  program
    .command('prune')
    .description("move the anonymous volumes that no container refers to into the trash; Docker's prune leaves them")
    .option('-f, --force', 'do not ask')
    .action(async ({ force }: { force?: boolean }, command: Command) => {
      let names = await findUnused(command);
      if (names.length > 0 && !force) {
        note(names.join('\n'));
        await confirm(`Remove ${count(names.length, 'anonymous volume')}?`);
        const still = await findUnused(command);
        names = names.filter((name) => still.includes(name));
      }
      for (const name of names) await ask(command, 'volume.remove', { name, trash: true });
      print(command, { removed: names }, () => `Removed ${count(names.length, 'volume')}.`);
    });
}

async function findUnused(command: Command): Promise<string[]> {
  const { volumes } = await ask<{ volumes: VolumeInfo[] }>(command, 'volume.list');
  const idle = volumes.filter(({ Name, Status }) => isAnonymous(Name) && Status?.Holders === 0).map(({ Name }) => Name);
  if (idle.length === 0) return [];
  const engines = Object.entries({ Docker: askDocker, Podman: askPodman, tsrun: askTsrun });
  const answers = engines.map(([engine, askIt]) =>
    askIt().catch((cause: unknown) => {
      throw new TsvolError(
        'UNREACHABLE',
        `${engine} cannot say which volumes its stopped containers have (${describeError(cause)})`,
        {
          hint: 'nothing was removed; start or mend it, or name the volumes to "tsvol rm"',
          cause,
        },
      );
    }),
  );
  const wanted = new Set((await Promise.all(answers)).flat());
  return idle.filter((name) => !wanted.has(name));
}

async function askDocker(): Promise<string[]> {
  if (!existsSync(engineSocket()) && (await installed('dockerd')) === undefined) return [];
  const engine = { socketPath: engineSocket(), signal: AbortSignal.timeout(ASK_MS) };
  const containers = (await callEngine(engine, 'GET', '/containers/json?all=1')) as {
    Mounts: { Name?: string }[] | null;
  }[];
  return containers.flatMap(({ Mounts }) => Mounts ?? []).flatMap(({ Name }) => Name ?? []);
}

async function askPodman(): Promise<string[]> {
  const podman = await installed('podman');
  // It has a record of each volume that it has used, and a prune of its own.
  return podman !== undefined && existsSync('/var/lib/containers') ? linesOf(podman, ['volume', 'ls', '--quiet']) : [];
}

async function askTsrun(): Promise<string[]> {
  if (!existsSync(process.env.TSRUN_ROOT || '/var/lib/tsrun')) return [];
  return linesOf(process.execPath, [packagePath('bin/tsrun.js'), 'volume', 'ls', '--quiet', '--filter=dangling=false']);
}

function installed(program: string): Promise<string | undefined> {
  return findTool({ program, package: program }).catch(ignoring('UNSUPPORTED'));
}

async function linesOf(program: string, words: string[]): Promise<string[]> {
  const { stdout, stderr } = await promisify(execFile)(program, words, { timeout: ASK_MS, maxBuffer: Infinity });
  // It only warns of a container whose record it cannot read.
  if (stderr.startsWith('tsrun:')) throw new Error(stderr.trim());
  return stdout.split('\n');
}
