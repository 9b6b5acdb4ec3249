import { readFileSync } from 'node:fs';

export const percentile = (values, share) => values.toSorted((a, b) => a - b)[Math.floor((values.length - 1) * share)];
export const median = (values) => percentile(values, 0.5);

/** In milliseconds. */
export async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/**
 * Runs the contenders in turn, `rounds` times after one round to warm up, each round starting with another of them.
 * Each returns its own figure. The result has their medians.
 */
export async function interleave(rounds, contenders, { warmUp = true } = {}) {
  const names = Object.keys(contenders);
  const figures = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = warmUp ? -1 : 0; round < rounds; round++) {
    for (const at of names.keys()) {
      const name = names.at((at + round) % names.length);
      const figure = await contenders[name]();
      if (round >= 0) figures[name].push(figure);
    }
  }
  return Object.fromEntries(names.map((name) => [name, median(figures[name])]));
}

const rounded = (value) => Number(value.toPrecision(3)).toLocaleString('en-US');

function verdict(value, { atMost, atLeast }) {
  if (atMost !== undefined) return `${value <= atMost ? 'meets' : 'MISSES'} ≤ ${atMost}`;
  return atLeast === undefined ? '' : `${value >= atLeast ? 'meets' : 'MISSES'} ≥ ${atLeast}`;
}

export function printHeading() {
  console.log('| Work | tsvol | Beside | Ratio | Target |\n|---|---|---|---|---|');
}

/** A row of the table. The target is for the ratio of `ours` to `theirs`. */
export function printRatio(work, unit, ours, [peer, theirs], target = {}) {
  const ratio = Number((ours / theirs).toFixed(2));
  const cells = [
    work,
    `${rounded(ours)} ${unit}`,
    `${peer}: ${rounded(theirs)} ${unit}`,
    ratio.toFixed(2),
    verdict(ratio, target),
  ];
  console.log(`| ${cells.join(' | ')} |`);
}

export function printFigure(work, unit, value, target = {}) {
  console.log(`| ${work} | ${rounded(value)} ${unit} | | | ${verdict(value, target)} |`);
}

/** In MiB. `field` is of /proc/PID/status: VmRSS now, or VmHWM at its peak. */
export function memoryOf(pid, field = 'VmRSS') {
  return Number(new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;
}
