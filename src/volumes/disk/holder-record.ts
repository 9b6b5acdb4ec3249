/** Who has a volume mounted, by the IDs that the engines give. It outlasts the daemon, but not the boot. */
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { ignoring } from '../../common/errors.js';
import { bootId } from '../../linux/boot-id.js';
import { replaceFile } from '../../linux/durable.js';
import type { Layout } from './layout.js';
import { ajv, readRecordFile } from './record-file.js';

export interface Holder {
  id: string;
  /** `docker cp` mounts again with the running container's ID. */
  count: number;
  /** It holds a mount that died, and must be restarted to get the new one. */
  stale?: boolean;
}

export interface Holders {
  list: Holder[];
  /** When a holder last came or went, in milliseconds since the epoch. */
  changedAt: number;
  /** What they were given. */
  mountpoint?: string;
}

/** Podman counts its containers itself, and repeats a Mount that timed out. */
const PODMAN_ID = '2f73349cfc4630255319c6c8dfc1b46a8996ace9d14d8e07563b165915918ec2';

const BOOT = bootId();

const isHolderRecord = ajv.compile<Holders & { boot: string }>({
  type: 'object',
  required: ['boot', 'list', 'changedAt'],
  properties: {
    boot: { type: 'string' },
    changedAt: { type: 'number' },
    mountpoint: { type: 'string' },
    list: {
      type: 'array',
      items: {
        type: 'object',
        required: ['id', 'count'],
        properties: { id: { type: 'string' }, count: { type: 'integer', minimum: 1 }, stale: { type: 'boolean' } },
      },
    },
  },
});

export function holdersOf(volume: { holders?: Holders }): Holder[] {
  return volume.holders?.list ?? [];
}

export function withHolder(list: Holder[], id: string): Holder[] {
  const known = list.find((holder) => holder.id === id);
  const count = known && id !== PODMAN_ID ? known.count + 1 : 1;
  return [...list.filter((holder) => holder !== known), { ...known, id, count }];
}

export function withoutHolder(list: Holder[], id: string): Holder[] {
  return list
    .map((holder) => (holder.id === id ? { ...holder, count: holder.count - 1 } : holder))
    .filter(({ count }) => count > 0);
}

export function readHolders(layout: Layout, volumeId: string): Holders | undefined {
  try {
    const { boot, list, changedAt, mountpoint } = readRecordFile(join(layout.holders, volumeId), isHolderRecord, '');
    return boot === BOOT ? { list, changedAt, mountpoint } : undefined;
  } catch (error) {
    ignoring('DAMAGED')(error);
    // It has been mounted, so the kernel will be asked who uses it.
    return { list: [], changedAt: 0 };
  }
}

export function writeHolders(layout: Layout, volumeId: string, holders: Holders): Promise<void> {
  const content = JSON.stringify({ format: 1, boot: BOOT, ...holders });
  return replaceFile(join(layout.holders, volumeId), content, { durable: false });
}

export function forgetHolders(layout: Layout, volumeId: string): Promise<void> {
  return rm(join(layout.holders, volumeId), { force: true });
}
