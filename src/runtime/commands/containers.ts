import { once } from 'node:events';
import { constants } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode, quote } from '../../common/errors.js';
import { describeContainer, statusLine } from '../containers/describe.js';
import { runDetached } from '../containers/detached.js';
import { type ExecFlags, execInContainer } from '../containers/exec.js';
import { countLines, readLog, skipLines } from '../containers/log.js';
import { commandOf, findContainer, listContainers, noSuchContainer } from '../containers/record.js';
import { currentRecord, withStopped } from '../containers/recovery.js';
import { removeContainer, type RemoveFlags } from '../containers/remove.js';
import { stopContainer } from '../containers/stop.js';
import { invalid } from '../mounts/mount.js';
import { tryRunc } from '../oci/runc.js';
import { forEachName, print, printJson, printTable, setExitCode, since } from '../output.js';
import { shortId } from '../state.js';
import { requireTerminal } from './run.js';

const FOLLOW_MS = 100;

export function ps(flags: { all?: boolean; quiet?: boolean }): void {
  const containers = listContainers().filter(({ status }) => flags.all || status === 'running');
  if (flags.quiet) {
    containers.forEach(({ id }) => print(shortId(id)));
    return;
  }
  printTable(
    ['CONTAINER ID', 'IMAGE', 'COMMAND', 'CREATED', 'STATUS', 'NAMES'],
    containers.map((container) => [
      shortId(container.id),
      container.image,
      `"${commandOf(container)
        .join(' ')
        .replace(/^(.{19}).{2,}$/su, '$1…')}"`,
      `${since(container.createdAt)} ago`,
      statusLine(container),
      container.name,
    ]),
  );
}

export async function inspect(references: string[]): Promise<void> {
  const found: object[] = [];
  await forEachName(references, (reference) => void found.push(describeContainer(findContainer(reference))));
  printJson(found);
}

export async function logs(reference: string, flags: { follow?: boolean; tail: string }): Promise<void> {
  if (!/^(all|-?\d+)$/.test(flags.tail))
    throw invalid(`${quote(flags.tail)} is not a number of lines`, 'give one, or "all"');
  const { id } = findContainer(reference);
  const skipped = Number(flags.tail) >= 0 ? (await countLines(id)) - Number(flags.tail) : 0;
  const more = async (): Promise<boolean> => {
    if (!flags.follow) return false;
    await sleep(FOLLOW_MS);
    return (await currentRecord(id))?.status === 'running';
  };
  for await (const [stream, bytes] of skipLines(readLog(id, more), skipped)) {
    if (!process[stream].write(bytes)) await once(process[stream], 'drain');
  }
}

export async function exec(reference: string, command: string[], flags: ExecFlags): Promise<void> {
  requireTerminal(flags);
  setExitCode(await execInContainer(findContainer(reference), command, flags));
}

export function start(references: string[]): Promise<void> {
  return forEachName(references, async (reference) => {
    const { id } = findContainer(reference);
    const outcome = await withStopped(id, (container, lock) => runDetached({ container, lock: lock.fd }));
    if (outcome === 'gone') throw noSuchContainer(reference);
    print(reference);
  });
}

/** All at once, so that their grace periods overlap. */
export async function stop(references: string[], flags: { time: string }): Promise<void> {
  if (!/^(-1|\d+(\.\d+)?)$/.test(flags.time)) {
    throw invalid(`${quote(flags.time)} is not a number of seconds`, 'give one such as 10, or -1 to wait for ever');
  }
  const graceMs = flags.time === '-1' ? Infinity : Number(flags.time) * 1000;
  const stopOne = async (reference: string): Promise<void> => {
    await stopContainer(findContainer(reference), graceMs);
    print(reference);
  };
  await Promise.all(references.map((reference) => forEachName([reference], stopOne)));
}

export function kill(references: string[], flags: { signal: string }): Promise<void> {
  const signal = flags.signal.toUpperCase().replace(/^SIG/, '');
  if (!(`SIG${signal}` in constants.signals) && !(Number(signal) >= 1 && Number(signal) <= 64)) {
    throw invalid(`${quote(flags.signal)} is not a signal`, 'give one such as HUP, SIGTERM or 9');
  }
  return forEachName(references, async (reference) => {
    const container = findContainer(reference);
    const isSent = container.status === 'running' && (await tryRunc('kill', container.id, signal)) !== undefined;
    if (!isSent) throw invalid(`${container.name} is not running`, 'see "tsrun ps -a"');
    // As in Docker, it has ended and given its volumes back by the time that this returns.
    if (signal === 'KILL' || signal === '9') await stopContainer(container, 0);
    print(reference);
  });
}

export function rm(references: string[], flags: RemoveFlags): Promise<void> {
  return forEachName(references, async (reference) => {
    try {
      await removeContainer(reference, flags);
      print(reference);
    } catch (error) {
      if (!flags.force || !hasCode(error, 'NOT_FOUND')) throw error;
    }
  });
}
