import { join } from 'node:path';
import { adminOf } from '../support/admin.js';
import { run, scratch, sh } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { interleave, printRatio, timed } from './measure.js';

const WRITE = `
import os
for directory in range(1000):
    os.mkdir(str(directory))
    for name in range(100): open(f'{directory}/{name}', 'wb').write(os.urandom(1 + (directory * name) % 4000))`;

/** Nothing is deleted between rounds, since ext4 is slow to reuse inodes that have just been freed. */
export default async function smallFiles() {
  const daemon = await startDaemon({ env: { TSVOL_TRASH: '0' } });
  const admin = adminOf(daemon);
  await daemon.create('v');
  const [data, copies] = [await daemon.mount('v'), scratch()];
  await run('python3', ['-c', WRITE], { cwd: data });
  let count = 0;
  const byHand = (script) => () =>
    timed(() => sh(`${script}; sync -f "$2"`, data, join(copies, String(count++)), copies));

  const first = await interleave(3, {
    async ours() {
      // Without an index of the last snapshot, the next one is a full copy.
      await sh('rm -f "$1"/volumes/v/snapshots/*/index; sync', daemon.root);
      return timed(() => admin.snapshot('v'));
    },
    theirs: byHand('cp -a "$1" "$2"'),
  });
  printRatio('First snapshot of 100,000 small files', 'ms', first.ours, ['cp -a', first.theirs], { atMost: 1 });
  const next = await interleave(3, {
    ours: () => timed(() => admin.snapshot('v')),
    theirs: byHand('rsync -a --link-dest="$3/0" "$1/" "$2"'),
  });
  await sh('[ "$1/0/0/0" -ef "$1/$2/0/0" ]', copies, String(count - 1));
  printRatio('Their next snapshot', 'ms', next.ours, ['rsync --link-dest', next.theirs], { atMost: 1 });
  await daemon.unmount('v');
  await daemon.close();
}
