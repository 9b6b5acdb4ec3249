import { MiB } from '../../common/units.js';
import type { Attributes } from '../sftp/packets.js';
import { type Change, type ExpectedState, type Sample, SAMPLE_BYTES } from './expected-state.js';

/** The file that is at the path now. */
export interface Candidate {
  attributes: Attributes;
  /** Missing if the account may only write to it. */
  read?: (offset: number, length: number) => Promise<Buffer>;
}

export interface Match {
  /** How many bytes of the unanswered appends are in the file already. */
  appendedBytes: number;
}

/** How much of what others have appended is searched for our own. */
const MAX_FOREIGN_BYTES = 4 * MiB;

/**
 * Decides whether a candidate is the file that was open, of whose `unanswered` changes the server may have made any
 * first part. Returns nothing if it is another file, or if it cannot be told which of the appends were made.
 *
 * Writes and truncations need no such count: repeated in their order, they lead to the same file.
 */
export async function matchFile(
  known: ExpectedState,
  unanswered: Change[],
  candidate: Candidate,
): Promise<Match | undefined> {
  const cut = unanswered.findIndex((change) => change.kind === 'truncate');
  const truncation = unanswered[cut];
  if (truncation?.kind !== 'truncate') return matchUntruncated(known, unanswered, candidate);

  // Appends can be repeated too, if the truncation takes them off again.
  const before = unanswered.slice(0, cut);
  if (truncation.size > known.size && before.some((change) => change.kind === 'append')) return undefined;
  const truncated = known.copy();
  for (const change of [...before, truncation]) truncated.apply(change);
  const found =
    (await matchUntruncated(known, before, candidate)) ??
    (await matchFile(truncated, unanswered.slice(cut + 1), candidate));
  return found && { appendedBytes: 0 };
}

async function matchUntruncated(
  known: ExpectedState,
  unanswered: Change[],
  candidate: Candidate,
): Promise<Match | undefined> {
  const { size = 0, mtime, uid } = candidate.attributes;
  const writes = unanswered.filter((change) => change.kind === 'write');
  const appends = unanswered.filter((change) => change.kind === 'append').map(({ data }) => data);
  const touched = unanswered.some((change) => change.kind === 'touch');
  const holds = async (offset: number, length: number, old: Sample[]): Promise<boolean> => {
    const found = await candidate.read?.(offset, length);
    return !found || (found.length === length && isMadeOf({ offset, data: found }, [...old, ...writes]));
  };

  if (size < known.size || (!touched && uid !== (known.uid ?? uid))) return undefined;
  const samples = await Promise.all(known.samples.map((old) => holds(old.offset, old.data.length, [old])));
  if (samples.includes(false)) return undefined;

  if (size === known.size && !touched && mtime !== (known.mtime ?? mtime)) {
    // Something has changed it, which is in order only if that was us.
    const [first] = writes;
    if (!first || !(await holds(first.offset, Math.min(first.data.length, SAMPLE_BYTES), []))) return undefined;
  }
  if (writes.some(({ offset, data }) => offset + data.length > known.size)) {
    if (appends.length > 0) return undefined;
    if (size === known.size) return { appendedBytes: 0 };
    const last = writes.find(({ offset, data }) => offset < size && size <= offset + data.length);
    const length = Math.min(size - (last?.offset ?? 0), SAMPLE_BYTES);
    return last && (await holds(size - length, length, [])) ? { appendedBytes: 0 } : undefined;
  }
  return matchEnd(known, appends, candidate);
}

/** Accounts for what lies past the known size: our appends, or those of others. */
async function matchEnd(known: ExpectedState, appends: Buffer[], file: Candidate): Promise<Match | undefined> {
  const grown = (file.attributes.size ?? 0) - known.size;
  const ours = Buffer.concat(appends);
  if (!file.read) {
    let total = 0;
    const ends = [0, ...appends.map((data) => (total += data.length))];
    return ends.includes(grown) ? { appendedBytes: grown } : undefined;
  }

  const last = known.appended ?? Buffer.alloc(0);
  const length = last.length + Math.min(grown, ours.length + MAX_FOREIGN_BYTES);
  const end = await file.read(known.size - last.length, length);
  if (end.length < length) return undefined;
  if (grown <= ours.length && end.equals(Buffer.concat([last, ours], length))) return { appendedBytes: grown };

  const hasEvidence = last.length > 0 ? end.includes(last) : known.samples.length > 0;
  if (!hasEvidence || !known.mayGrow) return undefined;
  const first = appends.find((data) => data.length > 0);
  // Among the appends of others, bytes like ours may be ours or theirs.
  if (first && (length < last.length + grown || end.includes(first, last.length))) return undefined;
  return { appendedBytes: 0 };
}

/** Whether each byte is what one of the sources has at that place. */
function isMadeOf({ offset, data }: Sample, sources: Sample[]): boolean {
  const near = sources.filter((source) => source.offset < offset + data.length);
  return data.every((byte, index) => near.some((source) => source.data[offset + index - source.offset] === byte));
}
