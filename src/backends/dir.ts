import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { TsvolError } from '../common/errors.js';
import { syscall } from '../linux/addon.js';
import { exchangeDurably, renameDurably } from '../linux/durable.js';
import { asHostPath } from '../linux/host.js';
import { exists } from '../linux/paths.js';
import { copyTree } from '../linux/tree/copy.js';
import type { Backend } from './backend.js';
import { type Ownership, ownership } from './ownership.js';
import type { Place } from './place.js';
import { resolveTree } from './shared/layers.js';
import { plainDirectory } from './shared/plain-directory.js';
import { treeOf, treeSnapshots } from './shared/tree-snapshots.js';

/** A directory on the root's own filesystem. */
export const dir: Backend<Ownership> = {
  name: 'dir',
  options: {
    table: ownership,
    chosenBy: [],
    namedByType: true,
    required: [],
    inherited: Object.keys(ownership),
    settle: (given) => given,
  },
  ...plainDirectory(requireData),
  storage: { deletes: 'the data', verify: requireData, tree: dataOf },
  create: (place) => mkdir(dataOf(place), 0o755),
  snapshots: {
    ...treeSnapshots(),
    fill: (place, write) => write(dataOf(place)),
    async restore(place, snapshot, work) {
      const copy = place.scratch();
      await mkdir(copy);
      await copyTree(await resolveTree(place.root, treeOf(snapshot)), copy, work);
      await syscall('syncFilesystem', copy);
      work.signal.throwIfAborted();
      await ((await exists(dataOf(place))) ? exchangeDurably : renameDurably)(copy, dataOf(place));
    },
  },
};

/** Docker would make a missing directory, and a database would start afresh in it. */
async function requireData(place: Place<Ownership>): Promise<string> {
  if (await exists(dataOf(place))) return dataOf(place);
  throw new TsvolError('DAMAGED', `${asHostPath(dataOf(place))} is missing`, {
    hint: 'put it back, or mount the disk that holds it',
  });
}

function dataOf(place: Place<Ownership>): string {
  return join(place.home, 'data');
}
