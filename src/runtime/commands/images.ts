import { existsSync } from 'node:fs';
import { lstat, open, rm } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import type { Writable } from 'node:stream';
import { ignoring, quote } from '../../common/errors.js';
import { fsync, renameDurably } from '../../linux/durable.js';
import { commitContainer, exportContainer } from '../containers/capture.js';
import { findContainer } from '../containers/record.js';
import { removeImage } from '../images/change.js';
import { importImage } from '../images/import.js';
import { listImages } from '../images/store.js';
import { interruptibly } from '../interruption.js';
import { invalid } from '../mounts/mount.js';
import { forEachName, print, printTable, since } from '../output.js';
import { randomId, shortId } from '../state.js';

export async function importRootfs(file: string, name: string): Promise<void> {
  print(`sha256:${(await importImage(file, name)).id}`);
}

export async function load(flags: { input: string }): Promise<void> {
  const { loadImages } = await import('../images/load.js');
  for (const { name } of await loadImages(flags.input)) print(`Loaded image: ${name}`);
}

export async function pull(reference: string, { quiet = false }: { quiet?: boolean }): Promise<void> {
  const { pullImage } = await import('../images/pull.js');
  print((await pullImage(reference, { quiet })).name);
}

export function images(flags: { quiet?: boolean }): void {
  const all = listImages().sort((one, other) => (one.createdAt < other.createdAt ? 1 : -1));
  if (flags.quiet) {
    all.forEach(({ id }) => print(shortId(id)));
    return;
  }
  printTable(
    ['REPOSITORY', 'TAG', 'IMAGE ID', 'CREATED'],
    all.map(({ name, id, createdAt }) => [...name.split(/:(?=[^:]*$)/), shortId(id), `${since(createdAt)} ago`]),
  );
}

export function rmi(names: string[], flags: { force?: boolean }): Promise<void> {
  return forEachName(names, async (name) => print(`Untagged: ${(await removeImage(name, !!flags.force)).name}`));
}

export async function commit(reference: string, name: string): Promise<void> {
  print(`sha256:${(await commitContainer(findContainer(reference), name)).id}`);
}

export function exportRootfs(reference: string, { output = '-' }: { output?: string }): Promise<void> {
  const container = findContainer(reference);
  return interruptibly((signal) => withOutput(output, (stream) => exportContainer(container, stream, signal)));
}

/** A file gets its name only when it is whole. */
async function withOutput(given: string, write: (stream: Writable) => Promise<void>): Promise<void> {
  if (given === '-') {
    if (process.stdout.isTTY) throw invalid('standard output is a terminal', 'add -o FILE, or redirect it');
    return write(process.stdout);
  }
  const path = resolve(given);
  const existing = await lstat(path).catch(ignoring('ENOENT'));
  if (existing?.isDirectory()) throw invalid(`${quote(given)} is a directory`, 'name a file in it');
  if (existing && !existing.isFile()) return write((await open(path, 'w')).createWriteStream());
  if (!existsSync(dirname(path))) throw invalid(`there is no directory ${quote(dirname(path))}`, 'make it first');
  const draft = join(dirname(path), `.tsrun-${shortId(randomId())}`);
  try {
    await write((await open(draft, 'wx', 0o600)).createWriteStream());
    await fsync(draft);
    await renameDurably(draft, path);
  } finally {
    await rm(draft, { force: true });
  }
}
