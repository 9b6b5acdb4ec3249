// Makes the virtual machine's disk, kernels and initrds from the tree. It runs in the tree, on a private host.
// All that takes processor time is done here, since the machine runs about eight times as slowly.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { projectPath, run, scratch, sh } from '../../support/commands.js';
import { startDocker } from '../../support/docker.js';
import { buildPlugin } from '../../support/plugin.js';
import { MACHINE_FILES } from '../vm/machine.js';

const KERNELS = { 12: '/cache/kernel-12', 13: '/cache/tree' };

/** The kernel inside a bzImage, whose header says where. Unpacking it would be the longest part of a boot. */
function unpackKernel(file) {
  const image = readFileSync(file);
  const start = (image[0x1f1] + 1) * 512 + image.readUInt32LE(0x248);
  // The last four bytes are the unpacked size.
  const payload = image.subarray(start, start + image.readUInt32LE(0x24c) - 4);
  return execFileSync(payload[0] === 0xfd ? 'xz' : 'zstd', ['-dc'], { input: payload, maxBuffer: 2 ** 30 });
}

const root = scratch();
await sh(
  'mkdir "$2"/{u,w}; mount -t overlay root -o "lowerdir=/cache/tree,upperdir=$2/u,workdir=$2/w" "$1"',
  root,
  scratch(),
);
mkdirSync(MACHINE_FILES, { recursive: true });

// Two data roots for Docker, each with the image busybox. A plugin hides the host daemon even while it is disabled.
const docker = await startDocker();
await docker.stop();
await run('cp', ['-a', docker.dataRoot, join(root, 'srv/docker-for-daemon')]);
await docker.start();
await docker.cli('plugin', 'create', 'tsvol', await buildPlugin());
await docker.close();
await run('cp', ['-a', docker.dataRoot, join(root, 'srv/docker-for-plugin')]);

const script = (name, ...args) => run('bash', [projectPath(`test/hosts/setup/${name}`), ...args]);
for (const [debian, source] of Object.entries(KERNELS)) {
  const file = readdirSync(join(source, 'boot'))
    .filter((name) => name.startsWith('vmlinuz-'))
    .sort(new Intl.Collator('en', { numeric: true }).compare)
    .at(-1);
  writeFileSync(join(MACHINE_FILES, `kernel-${debian}`), unpackKernel(join(source, 'boot', file)));
  await script('modules.sh', source, file.slice('vmlinuz-'.length), root, join(MACHINE_FILES, `initrd-${debian}`));
}
await script('guest.sh', root);
await run('mkfs.ext4', ['-qF', '-E', 'lazy_itable_init=0', '-d', root, join(MACHINE_FILES, 'disk'), '8G']);
