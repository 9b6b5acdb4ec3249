// The two ways in which a saved archive lists its images: Docker's manifest.json, and the OCI index.json.
import { readFile, stat } from 'node:fs/promises';
import { Ajv, type Schema } from 'ajv';
import { ignoring, quote, TsvolError } from '../../common/errors.js';
import { syscall } from '../../linux/addon.js';

/** An image in the archive. Its files are named relative to the archive's top. */
export interface SavedImage {
  Config: string;
  RepoTags?: string[] | null;
  Layers: string[];
}

interface Descriptor {
  digest: string;
  annotations?: Record<string, string>;
  platform?: { architecture?: string };
}

/** An index has `manifests`, and a manifest has the other two. */
interface OciNode {
  manifests?: Descriptor[];
  config?: Descriptor;
  layers?: Descriptor[];
}

export const TEXT = { type: 'string' };
export const TEXTS = { type: 'array', items: TEXT, nullable: true };

const MANIFEST = {
  type: 'array',
  items: {
    type: 'object',
    required: ['Config', 'Layers'],
    properties: { Config: TEXT, RepoTags: TEXTS, Layers: { type: 'array', items: TEXT } },
  },
};
const DESCRIPTOR = {
  type: 'object',
  required: ['digest'],
  properties: { digest: TEXT, annotations: { type: 'object', additionalProperties: TEXT } },
};
const DESCRIPTORS = { type: 'array', items: DESCRIPTOR };
const OCI_NODE = { type: 'object', properties: { manifests: DESCRIPTORS, config: DESCRIPTOR, layers: DESCRIPTORS } };

const ARCHITECTURE = { x64: 'amd64', ia32: '386', ppc64: 'ppc64le' }[process.arch as string] ?? process.arch;
const MAX_INDEX_DEPTH = 4;
const MAX_JSON_BYTES = 16 << 20;

const ajv = new Ajv();

export async function readLayout(top: string): Promise<SavedImage[]> {
  if (await findFile(top, 'manifest.json')) return readJson<SavedImage[]>(top, 'manifest.json', MANIFEST);
  if (!(await findFile(top, 'index.json'))) {
    throw new TsvolError('INVALID', 'the archive has neither manifest.json nor index.json', {
      hint: 'load takes what "docker save" writes; for a root filesystem use "tsrun import"',
    });
  }
  const index = await readJson<OciNode>(top, 'index.json', OCI_NODE);
  return Promise.all((index.manifests ?? []).filter(suitsThisMachine).map((entry) => readOciImage(top, entry)));
}

/** What skopeo's `dir:` has: one manifest, and each blob under its digest. */
export async function readPulledLayout(top: string): Promise<SavedImage> {
  const { config, layers = [] } = await readJson<OciNode>(top, 'manifest.json', OCI_NODE);
  if (!config)
    throw new TsvolError('UNSUPPORTED', 'the image has a manifest of version 1', { hint: 'use a newer tag' });
  const fileOf = ({ digest }: Descriptor): string => digest.replace(/^sha256:/, '');
  return { Config: fileOf(config), Layers: layers.map(fileOf) };
}

async function readOciImage(top: string, entry: Descriptor): Promise<SavedImage> {
  const name =
    entry.annotations?.['io.containerd.image.name'] ?? entry.annotations?.['org.opencontainers.image.ref.name'];
  let next: Descriptor | undefined = entry;
  for (let depth = 0; next && depth < MAX_INDEX_DEPTH; depth++) {
    const { config, layers = [], manifests }: OciNode = await readJson<OciNode>(top, blobPath(next), OCI_NODE);
    if (config) return { Config: blobPath(config), RepoTags: name ? [name] : [], Layers: layers.map(blobPath) };
    next = manifests?.find(suitsThisMachine);
  }
  throw new TsvolError('UNSUPPORTED', `the archive has no ${ARCHITECTURE} image`, {
    hint: 'save one for this machine',
  });
}

export async function readJson<T>(top: string, name: string, schema: Schema): Promise<T> {
  const path = await savedFile(top, name);
  let value: unknown;
  try {
    if ((await stat(path)).size <= MAX_JSON_BYTES) value = JSON.parse(await readFile(path, 'utf8'));
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
  }
  if (ajv.validate<T>(schema, value)) return value;
  throw damaged(name, value === undefined ? 'is not JSON' : `is malformed (${ajv.errorsText()})`);
}

/** The path of a regular file in the unpacked archive. No name or symlink leads out of it. */
export async function savedFile(top: string, name: string): Promise<string> {
  const path = await findFile(top, name);
  if (!path) throw damaged(name, 'is missing');
  return path;
}

export function damaged(name: string, fault: string): TsvolError {
  return new TsvolError('DAMAGED', `the archive's ${quote(name)} ${fault}`, { hint: 'save or copy the image again' });
}

async function findFile(top: string, name: string): Promise<string | undefined> {
  const path = await syscall('resolveInRoot', top, name).catch(ignoring('ENOENT', 'ENOTDIR', 'ELOOP'));
  return path && (await stat(path)).isFile() ? path : undefined;
}

function blobPath({ digest }: Descriptor): string {
  return `blobs/${digest.replace(':', '/')}`;
}

function suitsThisMachine({ platform }: Descriptor): boolean {
  return (platform?.architecture ?? ARCHITECTURE) === ARCHITECTURE;
}
