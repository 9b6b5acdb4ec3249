import { createInterface } from 'node:readline';
import { hasCode, ignoring, quote, TsvolError } from '../../common/errors.js';
import { parseBoolean } from '../../common/units.js';
import { invalid, parseDriverOptions, splitPair } from '../mounts/mount.js';
import { forEachName, print, printJson, printTable, warn } from '../output.js';
import { namesIn, randomId } from '../state.js';
import { ensureVolume, findVolume, noSuchVolume, readVolumeRecord } from '../drivers/catalog.js';
import { removeVolume, type Volume, volumeUsers } from '../drivers/catalog.js';
import { driverName, pluginNames } from '../drivers/discovery.js';
import { connectDriver } from '../drivers/driver.js';

interface Row {
  driver: string;
  name: string;
}

type Filter = (row: Row) => boolean;

export async function create(given: string | undefined, flags: { driver?: string; opt?: string[] }): Promise<void> {
  const name = given ?? randomId();
  await ensureVolume({ name, driver: flags.driver, options: parseDriverOptions(flags.opt ?? []) });
  print(name);
}

/** A driver that does not answer is a warning, unless none does. */
export async function ls(flags: { filter?: string[]; quiet?: boolean }): Promise<void> {
  const filters = parseFilters(flags.filter ?? []);
  const answers = await Promise.allSettled(pluginNames().map(listDriver));
  const failures = answers.flatMap((answer) => (answer.status === 'rejected' ? (answer.reason as Error) : []));
  if (failures[0] && failures.length === answers.length) throw failures[0];
  failures.filter((error) => !hasCode(error, 'UNSUPPORTED')).forEach(warn);
  const rows = answers
    .flatMap((answer) => (answer.status === 'fulfilled' ? answer.value : []))
    .filter((row) => filters.every((passes) => passes(row)))
    .sort((one, other) => (one.name < other.name ? -1 : 1));
  if (flags.quiet) {
    rows.forEach(({ name }) => print(name));
    return;
  }
  printTable(
    ['DRIVER', 'VOLUME NAME'],
    rows.map(({ driver, name }) => [driver, name]),
  );
}

export async function inspect(names: string[]): Promise<void> {
  const found: object[] = [];
  await forEachName(names, async (Name) => {
    const volume = await findVolume(Name);
    if (!volume) throw noSuchVolume(Name);
    const { CreatedAt, Mountpoint, Status } = volume.details;
    const hostPath = Mountpoint ? await volume.driver.hostPath(Mountpoint).catch(ignoring('UNSUPPORTED')) : undefined;
    found.push({ Name, Driver: volume.driver.name, Mountpoint: hostPath ?? '', CreatedAt, Status });
  });
  printJson(found);
}

export function rm(names: string[], flags: { force?: boolean }): Promise<void> {
  return forEachName(names, async (name) => {
    await removeVolume(name).catch(flags.force ? ignoring('NOT_FOUND') : undefined);
    print(name);
  });
}

/** Takes only the volumes that the question named, and checks each again after the answer. */
export async function prune(flags: { force?: boolean }): Promise<void> {
  const users = volumeUsers();
  const unused: string[] = [];
  await forEachName(namesIn('volumes').sort(), async (name) => {
    if (!users.has(name) && readVolumeRecord(name)?.made && isSurelyOurs(await findVolume(name))) unused.push(name);
  });
  if (unused.length === 0) {
    print('No volume that tsrun created is unused.');
    return;
  }
  if (!flags.force && !(await confirm(unused))) return;
  await forEachName(unused, async (name) => {
    if (await removeVolume(name, { only: isSurelyOurs }).catch(ignoring('NOT_FOUND'))) print(name);
  });
}

/** Without a creation time, a volume that someone else made under the same name would pass for tsrun's. */
function isSurelyOurs(volume: Volume | undefined): boolean {
  return volume?.made !== undefined && !!volume.details.CreatedAt;
}

async function confirm(names: string[]): Promise<boolean> {
  const list = names.map((name) => `  ${name}\n`).join('');
  process.stderr.write(`This removes these volumes, which no tsrun container refers to:\n${list}Continue? [y/N] `);
  const lines = createInterface({ input: process.stdin });
  const answer = await lines[Symbol.asyncIterator]().next();
  lines.close();
  process.stdin.destroy();
  if (!answer.done) return /^y(es)?$/i.test(answer.value.trim());
  process.stderr.write('\n');
  throw new TsvolError('CANCELLED', 'there was no answer, so nothing was removed', {
    hint: 'add -f to skip the question',
  });
}

async function listDriver(driver: string): Promise<Row[]> {
  return (await (await connectDriver(driver)).list()).map(({ Name }) => ({ driver, name: Name }));
}

/** As in Docker, a row must pass for each key, with any of that key's values. */
function parseFilters(texts: string[]): Filter[] {
  const byKey = new Map<string, Filter[]>();
  for (const [key, value] of texts.map(splitPair)) {
    if (value === undefined) throw invalid(`the filter ${quote(key)} has no value`, 'write it like dangling=true');
    byKey.set(key, [...(byKey.get(key) ?? []), parseFilter(key, value)]);
  }
  return [...byKey.values()].map((choices) => (row) => choices.some((passes) => passes(row)));
}

function parseFilter(key: string, value: string): Filter {
  if (key === 'name') {
    const pattern = new RegExp(value);
    return ({ name }) => pattern.test(name);
  }
  if (key === 'driver') return ({ driver }) => driver === driverName(value);
  if (key !== 'dangling') throw invalid(`${quote(key)} is not a filter`, 'use dangling, driver or name');
  const [dangling, users] = [parseBoolean(value), volumeUsers()];
  return ({ name }) => users.has(name) !== dangling;
}
