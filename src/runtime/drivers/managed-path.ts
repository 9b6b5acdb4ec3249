import { readFile } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { TsvolError } from '../../common/errors.js';
import { readMountTable } from '../../linux/mount-table.js';
import { isWithin } from '../../linux/paths.js';

/**
 * What the host calls a path that a driver returned. A managed plugin answers with paths of its own root filesystem,
 * under its `propagatedMount`, which Docker keeps mounted at DATA-ROOT/plugins/ID/propagated-mount.
 */
export async function hostPathOf(path: string, socketPath = ''): Promise<string> {
  const id = /\/docker\/plugins\/([0-9a-f]{64})\/[^/]+$/.exec(socketPath)?.[1];
  if (!id) return path;

  const pattern = new RegExp(`^(.*/plugins/${id})/propagated-mount(/|$)`);
  const home = readMountTable()
    .map(({ target }) => pattern.exec(target)?.[1])
    .find(Boolean);
  if (home) {
    const { plugin } = JSON.parse(await readFile(join(home, 'config.json'), 'utf8')) as {
      plugin?: { Config?: { PropagatedMount?: string } };
    };
    const inside = plugin?.Config?.PropagatedMount;
    if (inside && isWithin(path, inside)) return join(home, 'propagated-mount', relative(inside, path));
  }
  throw new TsvolError('UNSUPPORTED', `the managed plugin's ${path} cannot be seen from here`, {
    hint: 'run tsrun in the same mount namespace as dockerd',
  });
}
