// Where tsrun keeps things. It has no daemon, so its processes share these files and agree through locks.
import {
  closeSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  readSync,
  realpathSync,
  writeFileSync,
} from 'node:fs';
import { join, resolve } from 'node:path';
import { hasCode, quote, TsvolError } from '../common/errors.js';
import { replaceFile } from '../linux/durable.js';
import { lockFile } from '../linux/flock.js';

const VERSION = 1;

/** What belongs to one boot. IDs are unique, so every root shares it. */
export const RUN_DIRECTORY = '/run/tsrun';

const AREAS = ['containers', 'images', 'layers', 'volumes', 'locks', 'staging'] as const;
type Area = (typeof AREAS)[number];

/** An empty file, the first thing in every root. */
const MARK = 'tsrun-root';

let root: string | undefined;

/** The real path of `TSRUN_ROOT`, which is made at first use. */
export function stateRoot(): string {
  if (root === undefined) {
    const given = resolve(process.env.TSRUN_ROOT || '/var/lib/tsrun');
    claim(given);
    // Images hold set-user-ID programs, which no other user may reach.
    for (const area of AREAS) mkdirSync(join(given, area), { recursive: true, mode: 0o700 });
    root = realpathSync(given);
  }
  return root;
}

/** tsrun deletes what it finds in `staging`, `layers` and `volumes`, names that other directories have too. */
function claim(directory: string): void {
  mkdirSync(directory, { recursive: true, mode: 0o700 });
  const names = readdirSync(directory).filter((name) => name !== 'lost+found');
  if (names.includes(MARK)) return;
  if (names.length > 0) {
    throw new TsvolError('INVALID', `${quote(directory)} holds files that are not tsrun's`, {
      hint: 'set TSRUN_ROOT to a new or empty directory',
    });
  }
  writeFileSync(join(directory, MARK), '');
}

export function statePath(area: Area, ...names: string[]): string {
  return join(stateRoot(), area, ...names);
}

export function namesIn(area: Area): string[] {
  return readdirSync(statePath(area));
}

/** A stored record, or nothing if there is no such file. One that lacks any of `fields` is damaged. */
export function readRecord<T>(path: string, fields: (keyof T & string)[]): T | undefined {
  let record: Record<string, unknown> | null = null;
  try {
    record = JSON.parse(readFileSync(path, 'utf8')) as Record<string, unknown> | null;
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ENOTDIR', 'ENAMETOOLONG')) return undefined;
    if (!(error instanceof SyntaxError)) throw error;
  }
  if (typeof record?.version === 'number' && record.version > VERSION) {
    throw new TsvolError('UNSUPPORTED', `${path} was written by a newer tsrun`, { hint: 'upgrade tsrun' });
  }
  if (record?.version !== VERSION || fields.some((field) => record[field] === undefined)) {
    throw new TsvolError('DAMAGED', `${path} is damaged`, { hint: 'repair or delete it' });
  }
  return record as T;
}

export function writeRecord(path: string, record: object): Promise<void> {
  return replaceFile(path, `${JSON.stringify({ version: VERSION, ...record }, null, 2)}\n`);
}

/** Runs `work` while no other tsrun process holds the lock of this name. */
export async function withLock<T>(name: string, work: () => Promise<T>): Promise<T> {
  const lock = await lockFile(statePath('locks', name), { wait: true });
  try {
    return await work();
  } finally {
    await lock?.close();
  }
}

/** Guards the names of containers and images, and which layers are in use. It is held only briefly. */
export function withIndexLock<T>(work: () => Promise<T>): Promise<T> {
  return withLock('index', work);
}

/** 64 hex digits. node:crypto would add to the start-up time of every run. */
export function randomId(): string {
  const bytes = Buffer.alloc(32);
  const source = openSync('/dev/urandom', 'r');
  readSync(source, bytes);
  closeSync(source);
  return bytes.toString('hex');
}

export function shortId(id: string): string {
  return id.slice(0, 12);
}
