import { open } from 'node:fs/promises';

const SUPERBLOCK = { at: 1024, length: 1024 };
const FIELDS = { blocksLow: 0x04, logBlockSize: 0x18, blocksHigh: 0x150 };

/** The size in bytes of the unmounted ext4 in an image, which may be less than the image's. */
export async function ext4Size(image: string): Promise<number> {
  const file = await open(image, 'r');
  const { buffer } = await file
    .read(Buffer.alloc(SUPERBLOCK.length), { position: SUPERBLOCK.at })
    .finally(() => file.close());
  const blocks = buffer.readUInt32LE(FIELDS.blocksLow) + buffer.readUInt32LE(FIELDS.blocksHigh) * 2 ** 32;
  return blocks * 1024 * 2 ** buffer.readUInt32LE(FIELDS.logBlockSize);
}
