import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { TsvolError } from '../common/errors.js';
import { packagePath } from '../common/package-path.js';

/** Bytes, for the names inside a volume, which need not be UTF-8. */
export type Path = string | Buffer;

type LoopReply = [fd: number, number: number, direct: number];

/** The calls of addon/. A `path` beside a descriptor only names it in errors. */
interface Calls {
  mount(source: string, target: string, type: string, flags: number, data: string): undefined;
  unmount(target: string, flags: number): undefined;
  loopAttach(image: number, path: string, readOnly: boolean): LoopReply;
  loopFind(image: number, path: string): LoopReply | undefined;
  loopRemoveSpent(): undefined;
  loopDetach(device: number, path: string): undefined;
  loopSetCapacity(device: number, path: string): undefined;
  flock(fd: number, path: string, wait: boolean): undefined;
  fallocate(fd: number, path: string, bytes: number): undefined;
  flush(path: string): undefined;
  syncFilesystem(path: string): undefined;
  exchange(one: string, other: string): undefined;
  resetOnClose(pid: number, fd: number): undefined;
  whiteout(path: Path): undefined;
  setXattr(path: Path, name: string, value: string): undefined;
  resolveInRoot(root: string, path: string): string;
  setFrozen(fd: number, path: string, frozen: boolean): undefined;
  setNoCow(fd: number, path: string): undefined;
  openFile(path: string, flags: number): [fd: number];
  closeFile(fd: number): undefined;
  lengthen(fd: number, path: string, bytes: number): [before: number];
  readFirstBlock(device: string): string;
  readText(path: string): string;
  writeText(path: string, text: string): undefined;
  listDirectory(path: string): string;
  makeDirectory(path: string): undefined;
  rename(from: string, to: string): undefined;
  makeLink(text: string, path: string): undefined;
  readLink(path: string): string;
}

type Addon = { [Name in keyof Calls]: (...args: Parameters<Calls[Name]>) => Promise<ReturnType<Calls[Name]>> };

let addon: Addon | undefined;

/** Makes a system call off the event loop. It fails as Node's own do, with `code`, `errno`, `syscall` and `path`. */
export async function syscall<Name extends keyof Calls>(
  name: Name,
  ...args: Parameters<Calls[Name]>
): Promise<ReturnType<Calls[Name]>> {
  addon ??= load();
  const call: Addon[Name] = addon[name];
  try {
    return await call(...args);
  } catch (thrown) {
    const error = thrown as NodeJS.ErrnoException;
    if (error.errno === undefined) throw error;
    error.code = errnoName(-error.errno);
    error.message = `${error.code}: ${error.message}, ${error.syscall ?? name} '${error.path ?? ''}'`;
    throw error;
  }
}

function load(): Addon {
  try {
    return createRequire(import.meta.url)(packagePath('build/Release/tsvol.node')) as Addon;
  } catch (cause) {
    throw notBuilt(cause);
  }
}

export function errnoName(number: number): string {
  return Object.entries(constants.errno).find(([, value]) => value === number)?.[0] ?? `E${number}`;
}

export function notBuilt(cause: unknown): TsvolError {
  return new TsvolError('UNSUPPORTED', 'the native addon is not built for this machine', {
    hint: `install g++, make and python3, then run "npm run install" in ${packagePath('')}`,
    cause,
  });
}
