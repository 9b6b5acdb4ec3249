import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { run } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { scratchDisk } from '../support/volumes.js';

test('a mount or an unmount that is stuck on a disk shows in the status until it ends', async () => {
  const disk = await scratchDisk('ext4', '256M');
  const daemon = await startDaemon({ root: join(disk.path, 'root') });
  const problems = () => Promise.all(['dir', 'loop', 'idle'].map(async (name) => (await daemon.status(name)).Problem));
  await daemon.create('dir', { uid: 1000 });
  await daemon.create('loop', { size: '16M' });
  await daemon.create('idle');
  writeFileSync(join(await daemon.mount('loop'), 'file'), 'not flushed yet');

  await run('fsfreeze', ['--freeze', disk.path]);
  const calls = Promise.allSettled([daemon.mount('dir'), daemon.unmount('loop')]);
  try {
    const stuck = (what) => expect.stringMatching(new RegExp(`^${what} has been under way for \\d+ s; check`));
    await expect.poll(problems, { timeout: 60_000 }).toEqual([stuck('mounting'), stuck('unmounting'), undefined]);
    expect((await daemon.status('dir')).Health).toBe('degraded');
  } finally {
    await run('fsfreeze', ['--unfreeze', disk.path]);
  }
  await calls;
  await expect.poll(problems).toEqual([undefined, undefined, undefined]);
  await daemon.unmount('dir');
  await daemon.close();
  await disk.unmount();
});
