import type { Ownership } from '../../backends/ownership.js';
import { TsvolError } from '../../common/errors.js';
import { unpack, type Unpacked } from '../../linux/tree/unpack.js';
import { buildVolume, type Plan } from '../lifecycle/build.js';
import { writeContent } from '../lifecycle/write-content.js';
import { checkName } from '../options/names.js';
import { type GivenOptions, readOptions } from '../options/parse-options.js';
import { nameTaken } from '../state/commit.js';
import { findVolume } from '../state/find-volume.js';
import { counting, type Job } from '../state/jobs.js';
import { locked } from '../state/locking.js';
import type { Store } from '../state/store.js';
import { parseReceivingOptions } from './receiving-options.js';

export interface ImportRequest {
  name: string;
  given: GivenOptions;
  archive: AsyncIterable<Buffer>;
  stripComponents?: number;
  /** Takes an archive that has no end marker. */
  allowMissingEnd?: boolean;
}

/** Makes a new volume of a tar stream, whole or not at all. */
export async function importVolume(store: Store, request: ImportRequest, job: Job): Promise<void> {
  const { name, given, archive, stripComponents } = request;
  checkName(name);
  const { backend, options } = parseReceivingOptions(readOptions(given), 'an import');
  return locked(store, name, job, async () => {
    if (findVolume(store, name)) throw nameTaken();
    const extract = async (directory: string, signal: AbortSignal): Promise<void> => {
      const unpacked = await unpack(counting(job, archive), directory, {
        signal,
        warnings: job.warnings,
        stripComponents,
      });
      for (const warning of judge(unpacked, request, options)) job.warnings.add(warning);
    };
    const fill: Plan['fill'] = (place) => writeContent(store, { backend, place, job }, extract);
    await buildVolume(store, { name, backend, options, fill }, job.signal);
  });
}

/** What about the archive may not be as its user thinks. */
function* judge(unpacked: Unpacked, { allowMissingEnd }: ImportRequest, { uid, gid }: Ownership): Generator<string> {
  const { hasEndMarker, hasTopEntry, nestedIn } = unpacked;
  if (!hasEndMarker) {
    const cause = 'the archive has no end marker, so it may have been cut short between two files';
    const hint = 'nothing was imported; if you know it to be whole, add --allow-missing-end';
    if (!allowMissingEnd) throw new TsvolError('INVALID', cause, { hint });
    yield cause;
  }
  if (nestedIn) {
    const flag = `--strip-components ${nestedIn.components}`;
    yield `all of the archive is under ${nestedIn.shownPath}, and so it is in the volume; to have that directory's content at the top, import it with ${flag}`;
  }
  if (!hasTopEntry && (uid ?? gid) === undefined) {
    yield 'the archive has no entry for the top directory, which therefore belongs to root; -o uid=, -o gid= and -o mode= choose otherwise';
  }
}
