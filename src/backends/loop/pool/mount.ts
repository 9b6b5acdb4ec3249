import { dirname } from 'node:path';
import { TsvolError } from '../../../common/errors.js';
import { syscall } from '../../../linux/addon.js';
import { mount } from '../../../linux/mount.js';
import type { Place } from '../../place.js';
import { FILESYSTEMS } from '../filesystems.js';
import { explainMount } from '../image.js';
import type { LoopOptions } from '../options.js';
import { type Attachment, fenced, requireAlive, withAttachment } from './attachment.js';

/** How the block that a restore writes first and replaces last begins. The snapshot's name follows. */
export const RESTORING = 'tsvol is restoring ';

/** Mounts the whole filesystem of a volume that this host has. */
export function mountPooled(place: Place<LoopOptions>, target: string): Promise<void> {
  const { fs } = place.options;
  return withAttachment(place, async (attachment) => {
    await requireWhole(place, attachment);
    await mount({ source: attachment.device, type: fs, data: FILESYSTEMS[fs].mountData }, target).catch(
      async (cause: unknown) => {
        await requireAlive(attachment);
        explainMount({ ...place, home: dirname(attachment.image) }, cause);
      },
    );
  });
}

export async function requireWhole({ name }: Place<LoopOptions>, { device }: Attachment): Promise<void> {
  const start = await syscall('readFirstBlock', device).catch(() => Promise.reject(fenced()));
  if (!start.startsWith(RESTORING)) return;
  const snapshot = start.slice(RESTORING.length);
  throw new TsvolError('DAMAGED', `a restore of its snapshot ${snapshot} was interrupted`, {
    hint: `finish it with "tsvol snapshot restore ${name} ${snapshot} --no-safety-snapshot"`,
  });
}
