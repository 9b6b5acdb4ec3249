import { runTree, type TreeWork } from './run.js';

const BATCH = 500;

/** The bytes on disk under each of these directories, short of other mounts. One that is gone is left out. */
export async function measureTrees(paths: string[], signal?: AbortSignal): Promise<Map<string, number>> {
  const sizes = new Map<string, number>();
  for (let start = 0; start < paths.length; start += BATCH) {
    const batch = paths.slice(start, start + BATCH);
    const { answers } = await runTree({ name: 'measure', paths: batch }, { signal });
    for (const [index, bytes] of answers) sizes.set(batch[Number(index)] ?? '', bytes);
  }
  return sizes;
}

export interface LayerSurvey {
  /** Some file has several names in the tree. */
  hasLinks: boolean;
  /** Some file also has names outside it. */
  sharesFiles: boolean;
}

/** Looks at a tree that is to be the lower layer of an overlay. Refuses one that holds overlayfs's own markers. */
export async function surveyLayer(tree: string, signal: AbortSignal): Promise<LayerSurvey> {
  const { answers } = await runTree({ name: 'survey', paths: [tree] }, { signal });
  return { hasLinks: answers.get('linked') !== 0, sharesFiles: answers.get('shared') !== 0 };
}

/** Throws DAMAGED, naming an entry, unless the two trees have the same entries, attributes and content. */
export async function requireSameTrees(one: string, other: string, work: TreeWork): Promise<void> {
  await runTree({ name: 'compare', options: { content: true }, paths: [one, other] }, work);
  await runTree({ name: 'compare', paths: [other, one] }, { signal: work.signal });
}
