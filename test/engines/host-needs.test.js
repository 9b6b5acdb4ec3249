// What tsvol needs of the kernel. It is among the engines' tests so that it also runs with Debian 13's newer mkfs.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { attempt, run, scratch } from '../support/commands.js';
import { startDaemon, TSVOL } from '../support/daemon.js';
import { OWNED } from '../support/volumes.js';

test('with no openat2, the daemon names the kernel that it needs, and makes nothing', async () => {
  const directory = scratch();
  const strace = ['-f', '--seccomp-bpf', '-o/dev/null', '-etrace=openat2', '-einject=openat2:error=ENOSYS'];
  const serve = [TSVOL, 'serve', '--root', join(directory, 'root'), '--socket', join(directory, 's')];
  const { code, stderr } = await attempt('strace', [...strace, process.execPath, ...serve]);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/needs openat2, which came with Linux 5\.6.*upgrade/)]);
  expect(await run('ls', [directory])).toBe('');
});

test('on an old kernel, Create and doctor say which one loop volumes need', async () => {
  const daemon = await startDaemon({ wrapper: ['setarch', '--uname-2.6'] });
  try {
    await expect(daemon.create('v', OWNED.ext4())).rejects.toThrow(/need Linux 5\.8 or later, and this is 2\.6/);
    expect((await daemon.tryCli('doctor')).stdout).toMatch(/^loop xfs +failed .*Linux 5\.10/m);
    await daemon.create('v');
  } finally {
    await daemon.close();
  }
});

// Each mask is of the features that the kernel named in docs/install.md knows, and that tsvol means to have.
test.each([
  ['ext4', { compat: [1116, 'little', 0x3c], incompat: [1120, 'little', 0x2c2], readOnly: [1124, 'little', 0x46b] }],
  ['xfs', { readOnly: [212, 'big', 0xf], incompat: [216, 'big', 0xb] }],
  ['btrfs', { readOnly: [65_716, 'little', 0x3], incompat: [65_724, 'little', 0x361] }],
])('the superblock of a new %s volume has no newer feature', async (fs, fields) => {
  const daemon = await startDaemon();
  try {
    await daemon.create('v', OWNED[fs]());
    const image = join(daemon.root, 'volumes/v/image');
    for (const [name, [offset, order, known]] of Object.entries(fields)) {
      const bits = Number(await run('od', ['-An', '-tu4', '-N4', `-j${offset}`, `--endian=${order}`, image]));
      expect(bits, name).toBeGreaterThan(0);
      expect((bits & ~known).toString(16), name).toBe('0');
    }
  } finally {
    await daemon.close();
  }
});
