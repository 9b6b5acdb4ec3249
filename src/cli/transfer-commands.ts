import { type Command, Option } from 'commander';
import { TsvolError } from '../common/errors.js';
import type { Compression } from '../linux/tree/compression.js';
import { checkName, parseSource } from '../volumes/options/names.js';
import { counting } from '../volumes/state/jobs.js';
import type { Status } from '../volumes/upkeep/status.js';
import { compressionFor, readArchive, writeArchive } from './archive-file.js';
import { ask, endpointOf } from './daemon.js';
import { type FreezeFlags, maxFreezeFlag, volumeOptionFlag, type VolumeOptionFlags } from './option-flag.js';
import { print } from './output.js';
import { showProgress } from './progress.js';
import { parseDestination, receive, send, type SshFlags } from './send.js';
import { type ImportFlags, openExport, sendImport } from './streams.js';

type Counter = (stream: AsyncIterable<Buffer>) => AsyncIterable<Buffer>;

export function addTransferCommands(program: Command): void {
  program
    .command('export <source>')
    .description('write VOLUME or VOLUME@SNAPSHOT as tar')
    .option('-o, --output <file>', 'ending in .tar, .tar.gz or .tar.zst', '-')
    .addOption(
      new Option('--compression <kind>', 'in place of what the name implies').choices(['none', 'gzip', 'zstd']),
    )
    .addOption(maxFreezeFlag())
    .action(
      async (source: string, flags: FreezeFlags & { output: string; compression?: Compression }, command: Command) => {
        const { output, compression = compressionFor(output) } = flags;
        const [from, endpoint] = [{ ...parseSource(source), maxFreeze: flags.maxFreeze }, await endpointOf(command)];
        const bytes = await transfer(source, (count) =>
          writeArchive(output, async () => count(await openExport(endpoint, from, compression))),
        );
        if (output !== '-' && !output.startsWith('/dev/')) print(command, { file: output, bytes }, () => '');
      },
    );

  program
    .command('import <name> [file]')
    .description('create a volume from tar, plain or compressed')
    .addOption(volumeOptionFlag())
    .option('--strip-components <number>', 'leave out that many leading directories, as tar does')
    .option('--allow-missing-end', 'take an archive that has no end marker')
    .action(
      async (name: string, file: string | undefined, flags: VolumeOptionFlags & ImportFlags, command: Command) => {
        const { opt, ...rest } = flags;
        const [archive, endpoint] = [await readArchive(file ?? '-'), await endpointOf(command)];
        const bytes = await transfer(name, (count) =>
          sendImport(endpoint, { name, options: opt }, count(archive), rest),
        );
        print(command, { name, bytes }, () => name);
      },
    );

  program
    .command('send <source> <destination>')
    .description('copy VOLUME or VOLUME@SNAPSHOT to the tsvol of [user@]host[:NAME], over SSH')
    .addOption(volumeOptionFlag())
    .option('-p, --port <port>', 'the SSH port')
    .option('-i, --identity <file>', 'the SSH key')
    .option('-F, --ssh-config <file>', "ssh's configuration file")
    .option('--remote-command <command>', 'how to run tsvol there, such as "sudo tsvol"', 'tsvol')
    .addOption(maxFreezeFlag())
    .action(
      async (
        source: string,
        destination: string,
        flags: SshFlags & VolumeOptionFlags & FreezeFlags,
        command: Command,
      ) => {
        const from = { ...parseSource(source), maxFreeze: flags.maxFreeze };
        const { host, name = from.name } = parseDestination(destination);
        checkName(name);
        const { Status: status } = await ask<{ Status: Status }>(command, 'volume.inspect', { name: from.name });
        const options = await optionsToSend(from.name, status, flags.opt);
        const archive = await openExport(await endpointOf(command), from, 'zstd');
        let sha256 = '';
        const bytes = await transfer(source, async (count) => {
          sha256 = await send(host, flags, { name, options }, count(archive));
        });
        print(command, { host, name, bytes, sha256 }, () => `${host} has ${name}, verified as sha256:${sha256}`);
      },
    );

  program.command('receive', { hidden: true }).action(async (_flags: unknown, command: Command) => {
    process.stdout.write(`${await receive(await endpointOf(command), process.stdin)}\n`);
  });
}

/** Shows progress while `work` moves a stream, and returns its length. */
async function transfer(label: string, work: (count: Counter) => Promise<void>): Promise<number> {
  const progress = { bytes: 0, files: 0 };
  await showProgress(
    label,
    () => progress,
    () => work((stream) => counting({ progress }, stream)),
  );
  return progress.bytes;
}

/** `base` and `from` name things on this host, and the archive has all that they gave. */
async function optionsToSend(
  name: string,
  status: Status,
  given: Record<string, string> = {},
): Promise<Record<string, string>> {
  const { Backend, Options = {}, RemoveDeletesData, Problem } = status;
  if (!RemoveDeletesData) {
    throw new TsvolError('UNSUPPORTED', `${name}: ${Problem ?? `tsvol does not own the data of ${Backend} volumes`}`, {
      hint: 'send works on dir, overlay and loop volumes; "tsvol export" works on all',
    });
  }
  const { chosenBackend, readOptions } = await import('../volumes/options/parse-options.js');
  const overrides = readOptions(given);
  const type = chosenBackend(overrides)?.name ?? Backend;
  const travels = (key: string): boolean =>
    type === Backend ? key !== 'base' && key !== 'from' : /^(uid|gid|mode|snapshot_.*|backup_.*)$/.test(key);
  const kept = Object.entries(Options).flatMap(([key, value]) => (travels(key) ? [[key, String(value)] as const] : []));
  return Object.fromEntries([['type', type], ...kept, ...overrides]);
}
