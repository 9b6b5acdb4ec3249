/** Makes a repository where there is none, and never where one is only out of reach. */
import { createHash } from 'node:crypto';
import { mkdir, readdir, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { hasCode, ignoring, quote, TsvolError } from '../../common/errors.js';
import { fsyncParents, replaceFile } from '../../linux/durable.js';
import { asHostPath, resolveFutureHostPath } from '../../linux/host.js';
import { findMissingMount } from '../../linux/missing-mount.js';
import { exists } from '../../linux/paths.js';
import { isDirectoryRepository } from '../options/backup-options.js';
import type { Job } from '../state/jobs.js';
import type { Store } from '../state/store.js';
import type { Repository } from './repository.js';
import { probe, runRestic } from './restic.js';

/** What a new filesystem has, and what a `restic init` that was killed leaves. */
const HARMLESS = ['lost+found', 'data', 'index', 'keys', 'locks', 'snapshots'];

export async function ensureRepository(store: Store, repository: Repository, job: Job): Promise<void> {
  const { location } = repository;
  const { signal } = job;
  try {
    await probe(repository, signal);
  } catch (error) {
    if (!hasCode(error, 'NOT_FOUND') || (await exists(markerOf(store, location)))) throw error;
    if (isDirectoryRepository(location)) await requirePlace(store, location, job);
    await runRestic(repository, ['init'], { signal }).catch((failure: unknown) =>
      // Another host may have been quicker.
      probe(repository, signal).catch(() => Promise.reject(failure as Error)),
    );
    store.log.info({ repository: location }, 'repository initialised');
  }
  await rememberRepository(store, repository);
}

/** From now on, finding nothing at this location is an error. */
export async function rememberRepository(store: Store, { location }: Repository): Promise<void> {
  const marker = markerOf(store, location);
  if (await exists(marker)) return;
  try {
    await mkdir(dirname(marker), { recursive: true, mode: 0o700 });
    await replaceFile(marker, `${location}\n`);
    await fsyncParents(dirname(marker), dirname(dirname(marker)));
  } catch (error) {
    // A host whose disk is full or failing needs its backup all the more. Another job may be writing the same marker.
    ignoring('ENOSPC', 'EROFS', 'ENOENT')(error);
  }
}

function markerOf({ layout }: Store, location: string): string {
  const name = createHash('sha256').update(location.replace(/\/+$/, '')).digest('hex').slice(0, 32);
  return join(layout.root, 'backups', 'repositories', name);
}

async function requirePlace({ layout }: Store, location: string, job: Job): Promise<void> {
  const refuse = (reason: string, cure: string): TsvolError =>
    new TsvolError('NOT_FOUND', `there is no repository at ${quote(location)}, and none was made, because ${reason}`, {
      hint: `${cure}, or make it there with "restic init"`,
    });
  const path = await resolveFutureHostPath(location);
  const unmounted = await findMissingMount(path);
  if (unmounted !== undefined) throw refuse(`no disk is mounted ${unmounted}`, 'mount its disk');
  const [own, parent] = await Promise.all([path, dirname(path)].map((one) => stat(one).catch(ignoring('ENOENT'))));
  if (!parent) throw refuse(`${asHostPath(dirname(path))} does not exist`, 'mount its disk or make that directory');
  if (!own && (await exists(path))) throw refuse('it is a symlink that leads nowhere', 'mount its disk');
  const list = async (directory: string): Promise<string[]> =>
    (await readdir(directory).catch(ignoring('ENOENT'))) ?? [];
  const names = await list(path);
  if (names.some((name) => !HARMLESS.includes(name)) || (await list(join(path, 'keys'))).length > 0) {
    throw refuse('the directory has other files', 'give an empty or a new directory');
  }
  if ((own ?? parent).dev === (await stat(layout.root)).dev) {
    job.warnings.add('the new repository is on the same disk as the volumes, and would be lost with them');
  }
}
