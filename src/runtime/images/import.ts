import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { quote, TsvolError } from '../../common/errors.js';
import { withStaging } from '../staging.js';
import { randomId } from '../state.js';
import { archiveFile, sha256 } from './archive.js';
import { layerId, saveImages } from './change.js';
import { unpackLayer } from './layer.js';
import { type Image, parseImageName } from './store.js';

/** Makes an image of one layer from a root filesystem tar. */
export function importImage(file: string, reference: string): Promise<Image> {
  const name = parseImageName(reference);
  return withStaging(async (staging) => {
    const archive = await archiveFile(file, staging);
    const layer = layerId(await sha256(archive));
    await unpackLayer(archive, join(staging, layer));
    const top = await readdir(join(staging, layer));
    if (top.length === 0) {
      throw new TsvolError('INVALID', `${quote(file)} holds no files`, { hint: 'give a tar of a root filesystem' });
    }
    if (top.includes('oci-layout') || (top.includes('manifest.json') && top.includes('repositories'))) {
      throw new TsvolError('INVALID', `${quote(file)} is a saved image, not a root filesystem`, {
        hint: 'use "tsrun load -i"',
      });
    }
    const image = { name, id: randomId(), createdAt: new Date().toISOString(), layers: [layer], config: {} };
    await saveImages(staging, [image]);
    return image;
  });
}
