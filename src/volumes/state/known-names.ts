/**
 * Docker takes "no such volume" as leave to make an empty local one. So the names are also kept outside the root, as
 * empty files, and a root that is missing can be told from one that is new. Failing to keep them fails no call.
 */
import { mkdir, readdir, unlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describeError, ignoring } from '../../common/errors.js';
import type { Layout } from '../disk/layout.js';
import { isName } from '../options/names.js';
import type { Store } from './store.js';

export async function knownNames(layout: Layout): Promise<string[]> {
  return ((await readdir(layout.known).catch(ignoring('ENOENT', 'EACCES'))) ?? []).filter(isName);
}

export async function rememberName({ layout }: Store, name: string): Promise<void> {
  await writeFile(join(layout.known, name), '').catch(() => undefined);
}

export async function forgetName({ layout }: Store, name: string): Promise<void> {
  await unlink(join(layout.known, name)).catch(() => undefined);
}

/** Brings the list in line with the volumes that were loaded. */
export async function reconcileNames(store: Store): Promise<void> {
  const { layout, volumes, unusable } = store;
  try {
    await mkdir(layout.known, { recursive: true, mode: 0o700 });
  } catch (error) {
    store.log.warn({ error: describeError(error) }, 'a missing root will look like a new one');
    return;
  }
  const known = new Set(await knownNames(layout));
  for (const name of [...volumes.keys(), ...unusable.keys()]) if (!known.delete(name)) await rememberName(store, name);
  for (const name of known) await forgetName(store, name);
}
