/**
 * One volume's rclone, which outlives the daemon. It mounts in a directory of its own, and containers get a bind of
 * that, so taking the bind away does not end its uploads. It opens no port: all is learnt from files.
 */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { type FileHandle, mkdir, open, readdir, readFile, rm, rmdir, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignoring, TsvolError } from '../../common/errors.js';
import { MiB } from '../../common/units.js';
import { replaceFile } from '../../linux/durable.js';
import { lockFile } from '../../linux/flock.js';
import { clearTarget } from '../../linux/mount-point.js';
import { mountAt } from '../../linux/mount-table.js';
import { findTool, searchPath } from '../../linux/tools.js';
import { sourceTag } from '../backend.js';
import type { Place } from '../place.js';
import { cacheIn } from './cache.js';
import { RCLONE } from './installed.js';
import type { Launch } from './launch.js';

/** What the daemon has to remember about it until the next boot. */
export interface Notes {
  pid?: number;
  /** Of the launch. */
  digest?: string;
  /** Why it could not be started, and when. */
  failure?: { problem: string; at: number };
}

export const POLL_MS = 20;
const STOP_STEP_MS = 1500;
const LOG_TAIL_BYTES = 16_384;
const LOG_LIMIT_BYTES = MiB / 2;

export class RcloneProcess {
  readonly directory: string;
  readonly mountPoint: string;
  readonly #log: string;
  readonly #mark: string;
  readonly #home: string;

  constructor(place: Pick<Place, 'runDirectory' | 'id' | 'home'>) {
    this.directory = join(place.runDirectory, `${place.id}.rclone`);
    this.mountPoint = join(this.directory, 'mount');
    this.#log = join(this.directory, 'log');
    this.#mark = `--devname=${sourceTag(place)}`;
    this.#home = place.home;
  }

  async notes(): Promise<Notes> {
    return JSON.parse(
      (await readFile(join(this.directory, 'notes'), 'utf8').catch(ignoring('ENOENT'))) ?? '{}',
    ) as Notes;
  }

  async note(notes: Notes): Promise<void> {
    await mkdir(this.directory, { recursive: true, mode: 0o700 });
    await replaceFile(join(this.directory, 'notes'), JSON.stringify(notes), { durable: false });
  }

  /** What an earlier rclone left to it, and it has yet to upload. */
  async inherited(): Promise<string[]> {
    const list = await readFile(join(this.directory, 'inherited'), 'latin1').catch(ignoring('ENOENT'));
    return list?.split('\0').filter(Boolean) ?? [];
  }

  noteInherited(paths: string[]): Promise<void> {
    return writeFile(join(this.directory, 'inherited'), paths.join('\0'), 'latin1');
  }

  /** Nothing if it is not running. */
  async pid(): Promise<number | undefined> {
    const { pid, digest } = await this.notes();
    if (digest === undefined) return undefined;
    // A daemon may have been killed before it could note the number.
    for (const one of pid === undefined ? (await readdir('/proc')).map(Number).filter(Boolean) : [pid]) {
      const words = await readFile(`/proc/${one}/cmdline`, 'utf8').catch(ignoring('ENOENT', 'ESRCH'));
      if (words?.split('\0').includes(this.#mark)) return one;
    }
    return undefined;
  }

  isMounted(): boolean {
    return mountAt(this.mountPoint) !== undefined;
  }

  /** Whether what is mounted at `target` is served by it, and not by one that has ended. */
  async serves(target: string): Promise<boolean> {
    const device = mountAt(target)?.device;
    return device !== undefined && device === mountAt(this.mountPoint)?.device && (await this.pid()) !== undefined;
  }

  /** Runs `work` while no rclone can have the cache, not even one of another daemon. */
  async withCache<T>(work: (lock: FileHandle) => Promise<T>): Promise<T> {
    for (const end = performance.now() + STOP_STEP_MS; performance.now() < end;) {
      const lock = await lockFile(join(this.#home, 'rclone.lock'));
      if (lock) return work(lock).finally(() => lock.close());
      await sleep(POLL_MS);
    }
    throw new TsvolError('IN_USE', 'an earlier rclone still has its cache', {
      hint: `end the process that has ${this.#mark} on its command line`,
    });
  }

  /** Returns at once. rclone keeps the lock for as long as it lives. */
  async start(launch: Launch, defaults: Record<string, string>, inherited: string[], lock: FileHandle): Promise<void> {
    const notes = { digest: launch.digest };
    await this.note(notes);
    await this.noteInherited(inherited);
    await mkdir(this.mountPoint, { recursive: true });
    await writeFile(this.#log, '', { mode: 0o600 });
    const args = [
      'mount',
      `${launch.name}:${launch.path}`,
      this.mountPoint,
      this.#mark,
      `--cache-dir=${cacheIn(this.#home)}`,
    ];
    const [program, log] = [await findTool(RCLONE), await open(this.#log, 'a')];
    try {
      const child = spawn(program, [...args, ...launch.flags], {
        stdio: ['ignore', 'ignore', log.fd, lock.fd],
        env: { PATH: searchPath().join(':'), ...defaults, ...launch.env },
        cwd: '/',
        detached: true,
      });
      await once(child, 'spawn');
      child.unref();
      await this.note({ ...notes, pid: child.pid });
    } finally {
      await log.close();
    }
  }

  async signal(signal: NodeJS.Signals): Promise<void> {
    const pid = await this.pid();
    try {
      if (pid !== undefined) process.kill(pid, signal);
    } catch (error) {
      ignoring('ESRCH')(error);
    }
  }

  /** As gently as will do, since it may be saving a token. Without its mount it ends by itself. */
  async stop(): Promise<void> {
    const wasMounted = this.isMounted();
    await clearTarget(this.mountPoint);
    for (const signal of [...(wasMounted ? [undefined] : []), 'SIGTERM', 'SIGKILL'] as const) {
      if (signal) await this.signal(signal);
      const end = performance.now() + STOP_STEP_MS;
      while ((await this.pid()) !== undefined && performance.now() < end) await sleep(POLL_MS / 4);
    }
    // It may have got as far as mounting meanwhile.
    await clearTarget(this.mountPoint);
  }

  /** After `stop`. */
  async forget(): Promise<void> {
    for (const name of ['log', 'inherited', 'notes.new', 'notes'])
      await rm(join(this.directory, name), { force: true });
    await rmdir(this.directory).catch(ignoring('ENOENT'));
  }

  /** The end of its error output, and the seconds since it was last added to. */
  async said(): Promise<{ text: string; age: number }> {
    const info = await stat(this.#log).catch(ignoring('ENOENT'));
    if (!info?.size) return { text: '', age: Infinity };
    const tail = (await readFile(this.#log)).subarray(-LOG_TAIL_BYTES);
    if (info.size > LOG_LIMIT_BYTES) await writeFile(this.#log, tail);
    return { text: tail.toString(), age: (Date.now() - info.mtimeMs) / 1000 };
  }
}
