/** Files on a filesystem that other hosts change, and whose server may hang. Each call has a thread of its own. */
import { constants } from 'node:fs';
import { dirname, join } from 'node:path';
import { ignoring } from '../common/errors.js';
import { newId } from '../common/id.js';
import { syscall } from './addon.js';
import { fsyncParents } from './durable.js';

/** Opening a directory makes an NFS client drop the names that it has cached from it, if they have changed. */
export async function revisit(directory: string): Promise<void> {
  await withOpenFile(directory, constants.O_RDONLY | constants.O_DIRECTORY, () => Promise.resolve());
}

export async function withOpenFile<T>(path: string, flags: number, use: (fd: number) => Promise<T>): Promise<T> {
  const [fd] = await syscall('openFile', path, flags);
  try {
    return await use(fd);
  } finally {
    await syscall('closeFile', fd);
  }
}

/** None, if there is no such directory. */
export async function listNames(directory: string): Promise<string[]> {
  const names = (await syscall('listDirectory', directory).catch(ignoring('ENOENT'))) ?? '';
  return names.split('/').filter((name) => !['', '.', '..'].includes(name));
}

export async function ensureDirectory(path: string): Promise<void> {
  await syscall('makeDirectory', path).catch(ignoring('EEXIST'));
}

export async function moveDurably(from: string, to: string): Promise<void> {
  await syscall('rename', from, to);
  await fsyncParents(from, to);
}

/** Gives a file new content in one durable step. Of several writers, one wins whole. */
export async function replaceText(path: string, text: string): Promise<void> {
  const draft = draftBeside(path);
  await syscall('writeText', draft, text);
  await moveDurably(draft, path);
}

/**
 * A note is a symlink whose target is a line of JSON. Unlike a file, it can be read on CephFS while the host that wrote
 * it does not answer.
 */
export async function writeNote(path: string, value: object): Promise<void> {
  const draft = draftBeside(path);
  await syscall('makeLink', JSON.stringify(value), draft);
  await syscall('rename', draft, path);
}

/** One that is missing or makes no sense has no fields. */
export async function readNote(path: string): Promise<Record<string, unknown>> {
  return parseFields(await syscall('readLink', path).catch(ignoring('ENOENT', 'EINVAL', 'ESTALE')));
}

export function parseFields(text = ''): Record<string, unknown> {
  try {
    return { ...(JSON.parse(text) as object) };
  } catch {
    return {};
  }
}

function draftBeside(path: string): string {
  return join(dirname(path), `.${newId()}`);
}
