// commit and export: a container's files, without its volumes, which are mounted only inside it.
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { TsvolError } from '../../common/errors.js';
import { copyTree } from '../../linux/tree/copy.js';
import { pack } from '../../linux/tree/pack.js';
import { layerId, saveImages } from '../images/change.js';
import { type Image, parseImageName } from '../images/store.js';
import { interruptibly } from '../interruption.js';
import { volumesOf } from '../mounts/mount.js';
import { isAlive, tryRunc } from '../oci/runc.js';
import { withStaging } from '../staging.js';
import { randomId } from '../state.js';
import { finish } from './finish.js';
import { type Container, containerPath, noSuchContainer, saveContainer } from './record.js';
import { PAUSE_NOTE, withStopped } from './recovery.js';
import { mountRootfs, rootfsOf } from './rootfs.js';

/** The writable layer is already in the form of a layer, whiteouts and all, so a copy of it is the new one. */
export function commitContainer(container: Container, reference: string): Promise<Image> {
  const { id, layers, config, mounts } = container;
  const name = parseImageName(reference);
  return withStaging(async (staging) => {
    const layer = layerId(randomId());
    await mkdir(join(staging, layer));
    await interruptibly((signal) =>
      whileStill(container, staging, () => copyTree(containerPath(id, 'upper'), join(staging, layer), { signal })),
    );
    const anonymous = volumesOf(mounts).flatMap((mount) => (mount.anonymous && mount.copy ? mount.destination : []));
    const Volumes = [...new Set([...(config.Volumes ?? []), ...anonymous])];
    const createdAt = new Date().toISOString();
    const image = { name, id: randomId(), createdAt, layers: [...layers, layer], config: { ...config, Volumes } };
    await saveImages(staging, [image]);
    return image;
  });
}

/** As in Docker, a running container is not paused, since the reader may be slow. */
export function exportContainer(container: Container, output: Writable, signal: AbortSignal): Promise<void> {
  return withRootfs(container, () =>
    pipeline(pack(rootfsOf(container.id), { signal, image: true }), output, { signal }),
  );
}

/** Runs `work` while the container's root is mounted, without its volumes. */
export async function withRootfs(
  { id, name }: Container,
  work: (about: { isRunning: boolean }) => Promise<void>,
): Promise<void> {
  const outcome = await withStopped(id, async (container) => {
    await saveContainer(Object.assign(container, { held: true }));
    try {
      await mountRootfs(container);
      await work({ isRunning: false });
    } finally {
      await finish(container);
    }
  });
  if (outcome === 'gone') throw noSuchContainer(name);
  if (outcome === 'done') return;
  await work({ isRunning: true });
  // Had it ended just before the walk began, that would have seen an empty directory.
  if (!(await isAlive(id))) throw endedMeanwhile(name);
}

/** Runs `work` while the container is stopped or paused. If this process is killed, the next command resumes it. */
async function whileStill({ id, name }: Container, staging: string, work: () => Promise<void>): Promise<void> {
  const outcome = await withStopped(id, work);
  if (outcome === 'gone') throw noSuchContainer(name);
  if (outcome === 'done') return;
  await writeFile(join(staging, PAUSE_NOTE), id);
  if ((await tryRunc('pause', id)) === undefined) throw endedMeanwhile(name);
  try {
    await work();
  } finally {
    await tryRunc('resume', id);
    await rm(join(staging, PAUSE_NOTE));
  }
}

function endedMeanwhile(name: string): TsvolError {
  return new TsvolError('FAILED', `${name} was started, stopped or paused meanwhile`, { hint: 'try again' });
}
