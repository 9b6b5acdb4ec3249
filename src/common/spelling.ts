import { closest, distance } from 'fastest-levenshtein';

/** The hint for a word that is none of `known`. `fold` takes out the differences that do not count. */
export function nearestHint(typed: string, known: string[], fold = (word: string): string => word): string {
  const short = typed.slice(0, 64);
  const nearest = closest(short, known.map(fold));
  const spelling = known.find((word) => fold(word) === nearest) ?? nearest;
  return distance(short, nearest) <= 3 ? `did you mean ${spelling}?` : `the nearest that is known is ${spelling}`;
}
