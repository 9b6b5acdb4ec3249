import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { MiB } from './units.js';

type Collector = (options: { type: 'minor' }) => void;

const COLLECT_EVERY_BYTES = 2 * MiB;

let collect: Collector | undefined;
let uncollected = 0;

/**
 * For whoever passes a long stream on. Its buffers lie outside V8's heap, which therefore lets tens of MiB of dead ones
 * pile up and then collects the whole heap. Collecting the young generation early is cheaper in time and in memory.
 */
export function noteSpentBuffer(bytes: number): void {
  uncollected += bytes;
  if (uncollected < COLLECT_EVERY_BYTES) return;
  uncollected = 0;
  if (!collect) setFlagsFromString('--expose-gc');
  collect ??= runInNewContext('gc') as Collector;
  collect({ type: 'minor' });
}
