// A container that swaps a directory with a symlink to the host, again and again, while tsvol reads its volume.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { copyTree } from '../../dist/linux/tree/copy.js';
import { measureTrees } from '../../dist/linux/tree/measure.js';
import { removeTrees } from '../../dist/linux/tree/remove.js';
import { exportOf } from '../faults/world.js';
import { adminOf } from '../support/admin.js';
import { scratch, sh, start, until } from '../support/commands.js';
import { DOCKER_SOCKET, startDaemon } from '../support/daemon.js';
import { startTsrun } from '../support/tsrun.js';
import { MiB, mounted, scratchDisk, writeFiles } from '../support/volumes.js';

const SWAPPER = `
import ctypes, os, sys
os.chdir(sys.argv[1])
if not os.path.lexists('other'): os.symlink(sys.argv[2], 'other')
print('ready', flush=True)
exchange = ctypes.CDLL(None).renameat2
while True: exchange(-100, b'swapped', -100, b'other', 2)`;

const files = (content) => Object.fromEntries(Array.from({ length: 200 }, (_, at) => [`f${at}`, content]));

let disk, daemon, admin, host;
beforeAll(async () => {
  // With reflinks, an overlay's files are taken from its layers.
  disk = await scratchDisk('xfs', '1G');
  admin = adminOf((daemon = await startDaemon({ root: join(disk.path, 'root'), socket: DOCKER_SOCKET })));
  host = join(disk.path, 'host');
  writeFiles(host, { ...files('<<host>>'), large: Buffer.alloc(20 * MiB, 1) });
});
afterAll(async () => {
  expect(readdirSync(host)).toHaveLength(201);
  await daemon.close();
  await disk.unmount();
});

async function whileSwapping(directory, work) {
  const swapper = start('python3', ['-c', SWAPPER, directory, host]);
  await until(() => swapper.output().includes('ready'), swapper.output);
  return work().finally(() => swapper.stop('SIGKILL'));
}

const hostFilesIn = (directory) => sh('grep -rl "<<host>>" "$1" || [ $? = 1 ]', directory);

test.each(['dir', 'overlay'])('no host file gets into a snapshot, clone, export or restore of %s', async (kind) => {
  await daemon.create(kind, kind === 'dir' ? {} : { base: scratch() });
  let ownFiles = 0;
  await mounted(daemon, kind, (path) => {
    writeFiles(join(path, 'swapped'), files('<<ours>>'));
    return whileSwapping(path, async () => {
      for (let round = 0; round < 4; round++) {
        await admin.snapshot(kind, `s${round}`);
        await daemon.cli('clone', kind, `${kind}${round}`, '-o', 'type=dir');
        const archive = String(await exportOf(daemon, kind));
        expect(archive).not.toContain('<<host>>');
        ownFiles += archive.split('<<ours>>').length - 1;
        expect((await measureTrees([path])).get(path)).toBeLessThan(10 * MiB);
      }
    });
  });
  await admin.restore(kind, 's0');
  expect(ownFiles).toBeGreaterThan(0);
  expect(await hostFilesIn(daemon.root)).toBe('');
});

test('a copy into a directory that is being swapped writes nothing outside it', async () => {
  const source = scratch();
  writeFiles(join(source, 'swapped'), Object.fromEntries(Object.keys(files()).map((name) => [`new-${name}`, ''])));
  for (let round = 0; round < 5; round++) {
    const target = scratch();
    await whileSwapping(target, () => copyTree(source, target, { foreign: true }).catch(() => {}));
    await whileSwapping(target, () => removeTrees(target).catch(() => {}));
  }
  expect(readdirSync(host)).toHaveLength(201);
});

test("tsrun's copy-up is not led outside a volume that another container writes to", async () => {
  const tsrun = await startTsrun();
  await tsrun.bash(`tsrun run --name seed busybox sh -c 'mkdir -p /d/swapped; cd /d/swapped; seq 2000 | xargs touch'
    tsrun commit seed seeded`);
  await daemon.create('shared');
  const path = await daemon.mount('shared');
  // The volume must be empty when the copy begins.
  const waiting = SWAPPER.replace('if not os', "while not os.listdir('.'): pass\nif not os");
  const swapper = start('python3', ['-c', waiting, path, host]);
  await tsrun.tryCli('run', '--rm', '-v', 'shared:/d', 'seeded', 'true');
  await until(() => swapper.output().includes('ready'), swapper.output);
  await swapper.stop('SIGKILL');
  await Promise.all([tsrun.close(), daemon.unmount('shared')]);
  expect(readdirSync(host)).toHaveLength(201);
});
