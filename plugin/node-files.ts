import { existsSync } from 'node:fs';

/** Node's record of how it was compiled names each part that it does not embed. */
const SHARED_BUILTIN = /^NODE_SHARED_BUILTIN_\w+_PATH=(\/.+)$/;

/** The files that this Node loads as parts of itself. Distributions keep them in packages of their own. */
export function filesOfNode(): string[] {
  const defines = process.config.target_defaults.defines as string[] | undefined;
  return (defines ?? []).flatMap((define) => SHARED_BUILTIN.exec(define)?.[1] ?? []).filter(existsSync);
}
