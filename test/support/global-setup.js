import { execFileSync } from 'node:child_process';
import { chmodSync, mkdtempSync } from 'node:fs';

/** One directory on a real disk holds every private host's files. Their mounts are not visible from here. */
export default function setup() {
  const scratch = mkdtempSync('/var/tmp/tsvol-');
  chmodSync(scratch, 0o755);
  process.env.TEST_SCRATCH = scratch;
  return () => execFileSync('rm', ['-rf', '--one-file-system', scratch]);
}
