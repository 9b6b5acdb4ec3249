import { dir } from '../../backends/dir.js';
import { untilAborted } from '../../common/deadline.js';
import { TsvolError } from '../../common/errors.js';
import { peek, prepend } from '../../common/peek.js';
import { bindMount, mount, MS } from '../../linux/mount.js';
import { buildVolume, type Plan, writeContent } from '../lifecycle/build.js';
import { withView } from '../mounts/views.js';
import { checkName } from '../options/names.js';
import {
  chosenBackend,
  decodeOptions,
  type GivenOptions,
  readOptions,
  settleOptions,
} from '../options/parse-options.js';
import { snapshotsOf } from '../snapshots/find-snapshot.js';
import { nameTaken } from '../state/commit.js';
import { findVolume } from '../state/find-volume.js';
import { counting, type Job } from '../state/jobs.js';
import { locked } from '../state/locking.js';
import type { Store } from '../state/store.js';
import { detectCompression, START_BYTES } from './formats.js';
import { unpack } from './unpack.js';

/** Makes a new volume of a tar stream, whole or not at all. Returns tar's warnings. */
export async function importVolume(
  store: Store,
  { name, given, archive }: { name: string; given: GivenOptions; archive: AsyncIterable<Buffer> },
  job: Job,
): Promise<string[]> {
  checkName(name);
  const { signal } = job;
  const texts = readOptions(given);
  if (texts.has('from')) throw new TsvolError('INVALID', 'an import has its own content', { hint: 'drop from' });
  const backend = chosenBackend(texts) ?? dir;
  snapshotsOf({ backend });
  const options = settleOptions(backend, decodeOptions(backend, texts));
  return locked(store, name, job.what, async () => {
    if (findVolume(store, name)) throw nameTaken();
    const { start, rest } = await untilAborted(
      peek(archive, ({ length }) => length >= START_BYTES),
      signal,
    );
    const compression = detectCompression(start);
    let warnings: string[] = [];
    const extract = (directory: string, guarded: AbortSignal): Promise<void> =>
      withView(store.layout, async (view) => {
        // tar has guards of its own. Through this mount, no symlink of the archive can lead anywhere.
        await mount(bindMount(directory, MS.NOSYMFOLLOW | MS.NODEV), view);
        warnings = await unpack(counting(job, prepend(start, rest)), compression, view, guarded);
      });
    const fill: Plan['fill'] = (place) => writeContent(store, { backend, place, signal }, extract);
    await buildVolume(store, { name, backend, options, fill }, signal);
    return warnings;
  });
}
