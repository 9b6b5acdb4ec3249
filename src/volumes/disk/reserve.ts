/** Even a rename can need a block. A file that holds some back lets volumes be removed from a full disk. */
import { rm, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ignoring } from '../../common/errors.js';
import { MiB } from '../../common/units.js';
import type { Layout } from './layout.js';

export async function withReserve<T>(layout: Layout, step: () => Promise<T>): Promise<T> {
  try {
    return await step();
  } catch (error) {
    ignoring('ENOSPC', 'EDQUOT')(error);
    await rm(reserveIn(layout), { force: true });
    return step();
  }
}

export async function refillReserve(layout: Layout): Promise<void> {
  const present = await stat(reserveIn(layout)).catch(ignoring('ENOENT'));
  if ((present?.size ?? 0) >= MiB) return;
  await writeFile(reserveIn(layout), Buffer.alloc(MiB), { mode: 0o600 }).catch(ignoring('ENOSPC', 'EDQUOT', 'EROFS'));
}

function reserveIn(layout: Layout): string {
  return join(layout.root, 'tsvol.reserve');
}
