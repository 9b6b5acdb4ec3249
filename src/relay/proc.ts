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
