/** Which of the host's user and group ids a remapped engine gives to its containers. */
import { quote, TsvolError } from '../common/errors.js';
import { readHostFile } from './host.js';

/** The containers' ids count from 0 through these, in order. */
export type IdRanges = [firstOnHost: number, count: number][];

export interface IdMap {
  uids: IdRanges;
  gids: IdRanges;
}

const LAST_ID = 2 ** 32 - 2;
/** Images use no ids from here up. */
const CONTAINER_IDS = 65536;

/** An id that is the host's already, or that no container could have, stays as it is. */
export function toHostId(id: number, ranges: IdRanges = []): number {
  if (id >= CONTAINER_IDS && isInRanges(id, ranges)) return id;
  let rest = id;
  for (const [first, count] of ranges) {
    if (rest < count) return first + rest;
    rest -= count;
  }
  return id;
}

export function isInRanges(hostId: number, ranges: IdRanges = []): boolean {
  return ranges.some(([first, count]) => hostId >= first && hostId - first < count);
}

/** Reads "UID[:GID]". */
export function parseIdOffset(text: string): IdMap {
  const [, uid, gid = uid] = /^(\d+)(?::(\d+))?$/.exec(text.trim()) ?? [];
  const rangesFrom = (first: number): IdRanges => {
    if (first + CONTAINER_IDS <= LAST_ID) return first === 0 ? [] : [[first, LAST_ID - first]];
    throw new TsvolError('INVALID', `${quote(text)} is not UID or UID:GID`, {
      hint: "give the host's numbers for a container's root, like 100000, or 0 for no mapping",
    });
  };
  return { uids: rangesFrom(Number(uid)), gids: rangesFrom(Number(gid)) };
}

/** The map of dockerd's `userns-remap`, if that is set. The engine is not asked, since it may be waiting for us. */
export async function findDockerIdMap(): Promise<IdMap | undefined> {
  const setting = await readRemapSetting();
  if (!setting) return undefined;
  // Docker takes the ranges of both files by the user, whatever group follows.
  const [user = ''] = (setting === 'default' ? 'dockremap' : setting).split(':');
  const account = (await readTable('/etc/passwd')).find(([name, , id]) => user === name || user === id);
  const [name = user, , id = user] = account ?? [];
  if (id === '0') return undefined;
  return { uids: await readRanges('/etc/subuid', [name, id]), gids: await readRanges('/etc/subgid', [name, id]) };
}

async function readRemapSetting(): Promise<string | undefined> {
  const pid = Number(await readHostFile('/run/docker.pid'));
  const words = (pid > 0 ? await readHostFile(`/proc/${pid}/cmdline`) : undefined) ?? '';
  const flag = (name: string): string | undefined => new RegExp(`\0--${name}[=\0]([^\0]*)`).exec(words)?.[1];
  const config = (await readHostFile(flag('config-file') ?? '/etc/docker/daemon.json')) ?? '';
  // Not parsed as a whole, so that a file which someone is editing stops no Create.
  return flag('userns-remap') ?? /"userns-remap"\s*:\s*"([^"]*)"/.exec(config)?.[1];
}

async function readTable(path: string): Promise<string[][]> {
  return ((await readHostFile(path)) ?? '').split('\n').map((line) => line.trim().split(':'));
}

/** The ranges of the first of `owners` that has any. */
async function readRanges(path: string, owners: string[]): Promise<IdRanges> {
  const rows = (await readTable(path)).filter((row) => /^[^:]+:\d+:\d+$/.test(row.join(':')));
  const owner = owners.find((candidate) => rows.some(([name]) => name === candidate));
  if (owner !== undefined)
    return rows.filter(([name]) => name === owner).map(([, first, count]) => [Number(first), Number(count)]);
  throw new TsvolError('FAILED', `Docker's userns-remap names ${quote(owners[0] ?? '')}, who has no range in ${path}`, {
    hint: "restart Docker if that setting is new, or set TSVOL_ID_OFFSET to the host's id for a container's root",
  });
}
