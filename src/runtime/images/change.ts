// Adds and removes images. Layers are built in a staging directory, and the image's record is the commit point.
import { existsSync } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { TsvolError } from '../../common/errors.js';
import { syscall } from '../../linux/addon.js';
import { fsync } from '../../linux/durable.js';
import { listContainers } from '../containers/record.js';
import { warn } from '../output.js';
import { withStaging } from '../staging.js';
import { namesIn, statePath, withIndexLock, writeRecord } from '../state.js';
import { findImage, type Image, imagePath, listImages } from './store.js';

/** Short, so that the 128 layers that Docker allows fit in the one page of an overlay's mount options. */
export function layerId(digest: string): string {
  return digest.slice(0, 24);
}

/** Each layer that is not stored yet must be in `staging`, under its ID. An image of the same name is replaced. */
export async function saveImages(staging: string, images: Image[]): Promise<void> {
  await syscall('syncFilesystem', staging);
  await withIndexLock(async () => {
    for (const layer of images.flatMap(({ layers }) => layers)) {
      if (!existsSync(statePath('layers', layer))) await rename(join(staging, layer), statePath('layers', layer));
    }
    await fsync(statePath('layers'));
    for (const image of images) await writeRecord(imagePath(image.name), image);
    await collectLayers(staging);
  });
}

/** With `force`, containers of the image keep its layers until they are removed. */
export function removeImage(reference: string, force: boolean): Promise<Image> {
  return withStaging((staging) =>
    withIndexLock(async () => {
      const image = findImage(reference);
      const users = listContainers().filter((container) => container.imageId === image.id);
      const hasOtherName = listImages().some(({ id, name }) => id === image.id && name !== image.name);
      if (users.length > 0 && !hasOtherName && !force) {
        throw new TsvolError('IN_USE', `image ${image.name} is in use by ${users.map(({ name }) => name).join(', ')}`, {
          hint: 'remove those containers first, or add -f',
        });
      }
      await rm(imagePath(image.name));
      await fsync(statePath('images'));
      await collectLayers(staging);
      return image;
    }),
  );
}

/** Moves the layers that nothing uses into `staging`, to be deleted with it. A damaged record keeps them all. */
async function collectLayers(staging: string): Promise<void> {
  try {
    const owners = [...listImages({ strict: true }), ...listContainers({ strict: true })];
    const used = new Set(owners.flatMap(({ layers }) => layers));
    for (const layer of namesIn('layers')) {
      if (!used.has(layer)) await rename(statePath('layers', layer), join(staging, `unused-${layer}`));
    }
  } catch (error) {
    warn(error);
  }
}
