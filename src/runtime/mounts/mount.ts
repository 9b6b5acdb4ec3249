import { posix } from 'node:path';
import { quote, TsvolError } from '../../common/errors.js';

interface Common {
  destination: string;
  readOnly: boolean;
}

export interface VolumeMount extends Common {
  type: 'volume';
  name: string;
  /** Absent until the volume is found or made, unless the user named one. */
  driver?: string;
  anonymous: boolean;
  /** Whether an empty volume receives the image's content. */
  copy: boolean;
  subpath?: string;
  /** The ID given to the driver's Mount, from just before that call until Unmount is answered. */
  holder?: string;
  /** Where the driver has mounted it, while it is held. */
  source?: string;
}

export interface BindMount extends Common {
  type: 'bind';
  source: string;
  propagation: string;
  /** Whether a missing source is made as a directory. */
  create: boolean;
}

export interface TmpfsMount extends Common {
  type: 'tmpfs';
  options: string[];
}

export type Mount = VolumeMount | BindMount | TmpfsMount;

/** A driver's options. They may hold passwords, so they go to Create and into no record. */
export type DriverOptions = Record<string, string>;

export const PROPAGATIONS = ['private', 'rprivate', 'shared', 'rshared', 'slave', 'rslave'];

export function volumesOf(mounts: Mount[]): VolumeMount[] {
  return mounts.filter((mount) => mount.type === 'volume');
}

export function parseDestination(text: string): string {
  if (!text.startsWith('/')) {
    throw invalid(`the mount destination ${quote(text)} is not absolute`, 'write a path that starts with "/"');
  }
  const destination = posix.resolve(text);
  if (destination === '/') throw invalid('"/" cannot be a mount destination', 'choose a directory such as /data');
  return destination;
}

export function parseVolumeName(text: string): string {
  if (/^[a-zA-Z0-9][a-zA-Z0-9_.-]{0,254}$/.test(text)) return text;
  throw invalid(
    `${quote(text)} is not a volume name`,
    'use up to 255 letters, digits and "_.-", or for a host directory a path that starts with "/" or "./"',
  );
}

/** Splits at the first "=". */
export function splitPair(text: string): [key: string, value: string | undefined] {
  const at = text.indexOf('=');
  return at < 0 ? [text, undefined] : [text.slice(0, at), text.slice(at + 1)];
}

export function parseDriverOptions(pairs: string[]): DriverOptions {
  return Object.fromEntries(pairs.map(splitPair).map(([key, value]) => [key, value ?? '']));
}

export function invalid(cause: string, hint: string): TsvolError {
  return new TsvolError('INVALID', cause, { hint });
}
