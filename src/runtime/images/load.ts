import { existsSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { TsvolError } from '../../common/errors.js';
import { withStaging } from '../staging.js';
import { shortId } from '../state.js';
import { archiveFile, sha256, unpackImage } from './archive.js';
import { layerId, saveImages } from './change.js';
import { unpackLayer } from './layer.js';
import { damaged, readJson, readLayout, savedFile, type SavedImage, TEXT, TEXTS } from './layout.js';
import { type Image, type ImageConfig, parseImageName } from './store.js';

type Lists = Partial<Record<'Env' | 'Entrypoint' | 'Cmd', string[] | null>>;

interface SavedConfig {
  created?: string;
  rootfs?: { diff_ids?: string[] | null };
  config?: (Lists & Pick<ImageConfig, 'User' | 'WorkingDir' | 'StopSignal'> & { Volumes?: object | null }) | null;
}

const SAVED_CONFIG = {
  type: 'object',
  properties: {
    created: TEXT,
    rootfs: { type: 'object', properties: { diff_ids: TEXTS } },
    config: {
      type: 'object',
      nullable: true,
      properties: {
        ...{ Env: TEXTS, Entrypoint: TEXTS, Cmd: TEXTS, User: TEXT, WorkingDir: TEXT, StopSignal: TEXT },
        Volumes: { type: 'object', nullable: true },
      },
    },
  },
};

/** Loads every image of an archive from `docker save`, or none. One without a name is named by its ID. */
export function loadImages(file: string): Promise<Image[]> {
  return withStaging(async (staging) => {
    const top = join(staging, 'archive');
    await unpackImage(await archiveFile(file, staging), top);
    const images: Image[] = [];
    for (const saved of await readLayout(top)) {
      const image = await stageImage(top, saved, staging);
      const names = saved.RepoTags?.length ? saved.RepoTags : [shortId(image.id)];
      images.push(...names.map((name) => ({ name: parseImageName(name), ...image })));
    }
    if (images.length === 0) {
      throw new TsvolError('INVALID', 'the archive has no image for this machine', { hint: 'save it again' });
    }
    await saveImages(staging, images);
    return images;
  });
}

export async function stageImage(top: string, saved: SavedImage, staging: string): Promise<Omit<Image, 'name'>> {
  const { created = '', rootfs, config } = await readJson<SavedConfig>(top, saved.Config, SAVED_CONFIG);
  const id = await checkedDigest(await savedFile(top, saved.Config), saved.Config);
  if (saved.Layers.length === 0) throw damaged(saved.Config, 'has no layers');
  const layers: string[] = [];
  for (const [index, name] of saved.Layers.entries()) {
    const archive = await savedFile(top, name);
    const layer = layerId(await checkedDigest(archive, name, rootfs?.diff_ids?.[index]));
    if (!existsSync(join(staging, layer))) await unpackLayer(archive, join(staging, layer));
    layers.push(layer);
  }
  return {
    id,
    createdAt: new Date(Date.parse(created) || Date.now()).toISOString(),
    layers,
    config: {
      Env: config?.Env ?? undefined,
      Entrypoint: config?.Entrypoint ?? undefined,
      Cmd: config?.Cmd ?? undefined,
      User: config?.User,
      WorkingDir: config?.WorkingDir,
      Volumes: Object.keys(config?.Volumes ?? {}),
      StopSignal: config?.StopSignal,
    },
  };
}

/** A blob or a configuration is named by its digest. A layer of the old layout has its digest in `diffId`. */
async function checkedDigest(path: string, name: string, diffId?: string): Promise<string> {
  const digest = await sha256(path);
  const named = /^(?:blobs\/sha256\/([0-9a-f]{64})|([0-9a-f]{64})(?:\.json)?)$/.exec(name);
  const expected = named?.[1] ?? named?.[2] ?? ((await isPlainTar(path)) ? diffId?.replace('sha256:', '') : undefined);
  if (expected !== undefined && expected !== digest) throw damaged(name, 'does not match its checksum');
  return digest;
}

async function isPlainTar(path: string): Promise<boolean> {
  const file = await open(path);
  const { buffer } = await file.read(Buffer.alloc(5), 0, 5, 257).finally(() => file.close());
  return buffer.toString() === 'ustar';
}
