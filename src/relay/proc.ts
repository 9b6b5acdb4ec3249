/** Readers of /proc. A process can end at any moment, so what is gone reads as empty. */
import { readdirSync, readFileSync } from 'node:fs';

export function readProc(path: string): string {
  try {
    return readFileSync(path, 'latin1');
  } catch {
    return '';
  }
}

export function listProc(directory: string): string[] {
  try {
    return readdirSync(directory);
  } catch {
    return [];
  }
}

/** Whether a thread is in a PID namespace below ours. The managed plugin cannot tell: it is given 0 for every thread. */
export function isInContainer(thread: number): boolean {
  return /^NSpid:\s\d+\s\d/m.test(readProc(`/proc/${thread}/status`));
}
