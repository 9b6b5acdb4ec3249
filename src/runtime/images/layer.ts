import { lstat, rm } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { ignoring, quote, TsvolError } from '../../common/errors.js';
import { syscall } from '../../linux/addon.js';
import { startTool, type Tool } from '../../linux/tools.js';
import { unpackImage } from './archive.js';

const FIND: Tool = { program: 'find', package: 'findutils' };

/** Unpacks a layer, and turns its `.wh.` entries into the whiteouts and opaque directories of overlayfs. */
export async function unpackLayer(archive: string, directory: string): Promise<void> {
  await unpackImage(archive, directory);
  for (const marker of await findMarkers(directory)) {
    await rm(bytes(marker), { recursive: true });
    const hidden = basename(marker).slice('.wh.'.length);
    if (['', '.', '..'].includes(hidden)) {
      throw new TsvolError('INVALID', `a layer holds ${quote(basename(marker))}, which hides no name`, {
        hint: 'build the image again',
      });
    }
    if (hidden === '.wh..opq') await makeOpaque(dirname(marker));
    else if (!hidden.startsWith('.wh.')) await hide(join(dirname(marker), hidden));
  }
}

/** Hides what lower layers have at a path. What this layer has there stays. */
async function hide(path: string): Promise<void> {
  const own = await lstat(bytes(path)).catch(ignoring('ENOENT'));
  if (!own) await syscall('whiteout', bytes(path));
  else if (own.isDirectory()) await makeOpaque(path);
}

async function makeOpaque(directory: string): Promise<void> {
  await syscall('setXattr', bytes(directory), 'trusted.overlay.opaque', 'y');
}

/** Paths come back as Latin-1, one character for each byte, since they need not be UTF-8. find follows no symlink. */
async function findMarkers(directory: string): Promise<string[]> {
  const { child, exited } = startTool(FIND, [directory, '-name', '.wh.*', '-prune', '-print0']);
  const [output] = await Promise.all([child.stdout && buffer(child.stdout), exited]);
  return output?.toString('latin1').split('\0').filter(Boolean) ?? [];
}

function bytes(path: string): Buffer {
  return Buffer.from(path, 'latin1');
}
