/** `npm run faults` sets FAULTS=long. SEED chooses another run, and a failure names its own. */
export const LONG = process.env.FAULTS === 'long';
export const SEED = Number(process.env.SEED ?? 1);
export const TIMEOUT_MS = LONG ? 4 * 3_600_000 : 600_000;

/** Returns a function that gives whole numbers below its argument, the same ones for the same seed. */
export function seeded(seed) {
  let state = Math.imul(seed, 0x9e3779b1) || 1;
  return (below) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) % below;
  };
}

export function report(figures) {
  process.stdout.write(`seed ${SEED}: ${figures}\n`);
}
