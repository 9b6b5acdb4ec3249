// An image is one record: a name, a configuration and a list of layers. Layers are directories, shared and read-only.
import { existsSync } from 'node:fs';
import { quote, TsvolError } from '../../common/errors.js';
import { warn } from '../output.js';
import { namesIn, readRecord, statePath } from '../state.js';

/** The part of an OCI image configuration that tsrun obeys. */
export interface ImageConfig {
  Env?: string[];
  Entrypoint?: string[];
  Cmd?: string[];
  User?: string;
  WorkingDir?: string;
  Volumes?: string[];
  StopSignal?: string;
}

export interface Image {
  /** `REPOSITORY:TAG`. */
  name: string;
  id: string;
  createdAt: string;
  /** The lowest first. */
  layers: string[];
  config: ImageConfig;
}

const REFERENCE = /^([a-zA-Z0-9.-]+(:\d+)?\/)?[a-z0-9][a-z0-9._/-]*:\w[\w.-]*$/;

/** `busybox` and `docker.io/library/busybox:latest` are both `busybox:latest`. */
export function parseImageName(text: string): string {
  const short = text.replace(/^(index\.)?docker\.io\//, '').replace(/^library\/(?=[^/]+$)/, '');
  const name = /:[^/]*$/.test(short) ? short : `${short}:latest`;
  if (REFERENCE.test(name) && name.length <= 240) return name;
  throw new TsvolError('INVALID', `${quote(text)} is not an image name`, {
    hint: 'write it in lower case, like busybox or team/app:1.2',
  });
}

export function hasImage(reference: string): boolean {
  return lookUp(reference) !== undefined;
}

/** By name, or by a prefix of its ID. */
export function findImage(reference: string): Image {
  const image = lookUp(reference);
  if (image) return image;
  throw new TsvolError('NOT_FOUND', `no such image: ${reference}`, {
    hint: 'see "tsrun images", and add one with "tsrun pull", "tsrun load" or "tsrun import"',
  });
}

function lookUp(reference: string): Image | undefined {
  const prefix = /^(?:sha256:)?([0-9a-f]{4,64})$/.exec(reference)?.[1];
  const name = parseImageName(reference);
  // Podman puts that before the name of an image that it has built.
  const path = [name, `localhost/${name}`].map(imagePath).find(existsSync) ?? imagePath(name);
  const matches = prefix && !existsSync(path) ? listImages().filter(({ id }) => id.startsWith(prefix)) : [];
  if (new Set(matches.map(({ id }) => id)).size > 1) {
    throw new TsvolError('INVALID', `${reference} begins the IDs of several images`, { hint: 'give more of it' });
  }
  return matches[0] ?? readImage(path);
}

/** A damaged record is reported and passed over, unless `strict`. */
export function listImages({ strict = false } = {}): Image[] {
  return namesIn('images').flatMap((file) => {
    try {
      return (file.endsWith('.json') ? readImage(statePath('images', file)) : undefined) ?? [];
    } catch (error) {
      if (strict) throw error;
      warn(error);
      return [];
    }
  });
}

export function imagePath(name: string): string {
  return statePath('images', `${name.replaceAll('/', '+')}.json`);
}

function readImage(path: string): Image | undefined {
  return readRecord<Image>(path, ['name', 'id', 'layers', 'config']);
}
