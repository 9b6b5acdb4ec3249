/** Takes a root and loads it. */
import { type FileHandle, mkdir, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { ignoring, TsvolError } from '../../common/errors.js';
import { fsync } from '../../linux/durable.js';
import { lockFile } from '../../linux/flock.js';
import { asHostPath, makeHostDirectory } from '../../linux/host.js';
import type { IdMap } from '../../linux/id-map.js';
import { exists } from '../../linux/paths.js';
import { planLayout } from '../disk/layout.js';
import { Staging } from '../disk/staging.js';
import { loadTrash } from '../lifecycle/trash.js';
import type { RepositoryOptions } from '../options/backup-options.js';
import { isName } from '../options/names.js';
import { dropClaimsOf } from '../snapshots/unused-layers.js';
import { loadVolume } from '../state/find-volume.js';
import { Jobs } from '../state/jobs.js';
import { knownNames, reconcileNames } from '../state/known-names.js';
import { Locks } from '../state/lock-queues.js';
import type { Store } from '../state/store.js';
import { startRecovery } from './recovery.js';

export interface StoreSettings {
  /** A host path. */
  root: string;
  /** The managed plugin's propagated mount. */
  mounts?: string;
  trashSeconds: number;
  idMap?: IdMap;
  backupDefaults: RepositoryOptions;
}

const LOCK_WAIT_MS = 1500;
const LOAD_BATCH = 500;

/** Never closed: the lock ends with the process. */
const heldLocks: FileHandle[] = [];

/** Locks the root, making it if it is new. If it has gone missing, the store has only the names of its volumes. */
export async function claimStore(
  { root, mounts, trashSeconds, idMap, backupDefaults }: StoreSettings,
  log: Logger,
): Promise<Store> {
  const layout = await planLayout(root, mounts);
  const store: Store = {
    layout,
    log,
    volumes: new Map(),
    unusable: new Map(),
    locks: new Locks(),
    jobs: new Jobs(),
    staging: new Staging(layout.staging, log, (paths) => dropClaimsOf(layout, paths)),
    trash: [],
    trashSeconds,
    idMap,
    backupDefaults,
    clones: new Map(),
    moves: { started: 0, ended: 0 },
  };
  const lost = (await exists(layout.volumes)) ? [] : await knownNames(layout);
  if (lost.length > 0) {
    store.missingRoot = new TsvolError('DAMAGED', `tsvol's root ${root} is missing or empty, but it had volumes`, {
      hint: `mount the disk that holds it; if they are gone for good, delete ${asHostPath(layout.known)}`,
    });
    for (const name of lost) store.unusable.set(name, store.missingRoot);
    return store;
  }
  await makeHostDirectory(root, 0o700);
  heldLocks.push(await lockRoot(layout.root));
  for (const directory of [layout.staging, layout.trash, layout.layers, layout.volumes]) {
    await mkdir(directory, 0o700).catch(ignoring('EEXIST'));
  }
  return store;
}

/** Reads every record. Recovery goes on in the background. */
export async function loadStore(store: Store): Promise<void> {
  if (store.missingRoot) return;
  const { layout, log } = store;
  // A killed daemon may have renamed without flushing, and a repeated call must not vouch for that.
  const flushes = [layout.root, layout.volumes, layout.trash].map((path) =>
    fsync(path).catch(ignoring('EROFS', 'EINVAL')),
  );
  await Promise.all([...flushes, loadTrash(store)]);
  for (const [index, name] of (await readdir(layout.volumes)).entries()) {
    if (isName(name)) loadVolume(store, name);
    else log.warn({ name }, 'kept something in volumes/ that is no volume');
    if (index % LOAD_BATCH === LOAD_BATCH - 1) await setImmediate();
  }
  for (const [volume, problem] of store.unusable) log.error({ volume, error: problem.message }, 'cannot be used');
  await reconcileNames(store);
  await startRecovery(store);
}

/** A daemon that was just killed may hold the lock for a moment longer. */
async function lockRoot(root: string): Promise<FileHandle> {
  const end = Date.now() + LOCK_WAIT_MS;
  while (Date.now() < end) {
    const lock = await lockFile(join(root, 'tsvol.lock'));
    if (lock) return lock;
    await sleep(25);
  }
  throw new TsvolError('IN_USE', `another tsvol is serving ${asHostPath(root)}`, {
    hint: 'stop it ("systemctl stop tsvol" or "docker plugin disable -f tsvol"), or give another --root',
  });
}
