import { readFileSync } from 'node:fs';
import { join } from 'node:path';

/** The parts of a plugin's config.json that the build and the install read. */
export interface Manifest {
  entrypoint: string[];
  env: { name: string; settable?: string[] }[];
}

export function readManifest(directory: string): Manifest {
  return JSON.parse(readFileSync(join(directory, 'config.json'), 'utf8')) as Manifest;
}
