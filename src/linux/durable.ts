import { rename, rm, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { syscall } from './addon.js';

/** Flushes a file, or the list of names in a directory. */
export function fsync(path: string): Promise<void> {
  return syscall('flush', path);
}

/** Renames, and returns once the rename would outlast a power cut. What is renamed must be flushed already. */
export async function renameDurably(from: string, to: string): Promise<void> {
  await rename(from, to);
  await fsyncParents(from, to);
}

/** Swaps two paths in one step, durably. */
export async function exchangeDurably(one: string, other: string): Promise<void> {
  await syscall('exchange', one, other);
  await fsyncParents(one, other);
}

/**
 * Gives a file new content in one step, with mode 0600. One writer at a time.
 * Without `durable` the change outlasts the process but perhaps not the machine.
 */
export async function replaceFile(path: string, content: string, { durable = true } = {}): Promise<void> {
  const draft = `${path}.new`;
  try {
    await writeFile(draft, content, { mode: 0o600 });
    if (durable) await fsync(draft);
  } catch (error) {
    await rm(draft, { force: true });
    throw error;
  }
  await (durable ? renameDurably : rename)(draft, path);
}

export async function fsyncParents(...paths: string[]): Promise<void> {
  await Promise.all([...new Set(paths.map((path) => dirname(path)))].map(fsync));
}
