import { run, scratch } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { interleave, printRatio, timed } from './measure.js';

// The shell times itself, so that starting it is not counted against it.
const BY_HAND = `cd "$1"; start=$EPOCHREALTIME
  fallocate -l 1G image; mkfs.ext4 -q -E nodiscard image; sync image; mount -o loop image "$2"; umount "$2"; rm image
  echo $start $EPOCHREALTIME`;

export default async function loop() {
  const daemon = await startDaemon({ env: { TSVOL_TRASH: '0' } });
  const [directory, target] = [scratch(), scratch()];
  const { tsvol, hand } = await interleave(41, {
    async tsvol() {
      const time = await timed(async () => {
        await daemon.create('v', { size: '1G' });
        await daemon.mount('v');
        await daemon.unmount('v');
        await daemon.remove('v');
      });
      // Deleting follows the answer, and must not slow the other side down.
      await daemon.post('/v1/root.check', {});
      return time;
    },
    async hand() {
      const [start, end] = (
        await run('bash', ['-ec', BY_HAND, 'bash', directory, target], { env: { LC_ALL: 'C' } })
      ).split(' ');
      return (end - start) * 1000;
    },
  });
  printRatio('loop: Create, Mount, Unmount, Remove', 'ms', tsvol, ['by hand', hand], { atMost: 1 });
  await daemon.close();
}
