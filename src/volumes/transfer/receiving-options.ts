import { TsvolError } from '../../common/errors.js';
import { type OptionTexts, parseOptions } from '../options/parse-options.js';
import { snapshotsOf } from '../snapshots/find-snapshot.js';

/** The options of a new volume that gets its content from `source`, such as "an import". tsvol must own its data. */
export function parseReceivingOptions(texts: OptionTexts, source: string): ReturnType<typeof parseOptions> {
  if (texts.has('from')) throw new TsvolError('INVALID', `${source} has its own content`, { hint: 'drop from' });
  const parsed = parseOptions(texts);
  snapshotsOf(parsed);
  return parsed;
}
