// Debian's rclone answers every question about extended attributes with EIO.
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { attempt, run, scratch, sh, start, until } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { mountPoints } from '../support/leftovers.js';
import { fakeTools, writeFiles } from '../support/volumes.js';

let daemon;
beforeAll(async () => (daemon = await startDaemon()));
afterAll(() => daemon.close());

/** Exports a directory that rclone serves, and that the mount table calls `fuse.SUBTYPE`. */
async function exportFrom(subtype, { onTestFinished, skip }) {
  const [files, mountpoint, archive] = [scratch(), scratch(), join(scratch(), 'out.tar')];
  writeFiles(files, { file: 'text' });
  const fusermount = `exec /bin/fusermount3 $(echo " $*" | sed s/subtype=rclone/subtype=${subtype}/)`;
  const env = { PATH: fakeTools({ fusermount, fusermount3: fusermount }) };
  const rclone = start('/usr/bin/rclone', ['mount', '--config=/dev/null', files, mountpoint], { env });
  onTestFinished(() => attempt('umount', ['--lazy', mountpoint]).then(() => rclone.stop()));
  await until(() => mountPoints().includes(mountpoint), rclone.output);
  expect(await run('findmnt', ['-no', 'FSTYPE', mountpoint])).toBe(`fuse.${subtype}`);
  const { stderr } = await attempt('python3', [
    '-c',
    'import os, sys; os.listxattr(sys.argv[1])',
    join(mountpoint, 'file'),
  ]);
  if (!stderr.includes('Input/output error')) skip("this rclone does not have Debian's fault");
  await daemon.create(subtype, { mountpoint });
  await daemon.cli('export', subtype, '-o', archive);
  return sh('tar -xOf "$1" --wildcards "*file"', archive);
}

test('on an rclone mount, that means that a file has none', async (context) => {
  expect(await exportFrom('rclone', context)).toBe('text');
});

test('on any other FUSE filesystem, the copy fails and does not drop them', async (context) => {
  await expect(exportFrom('other', context)).rejects.toThrow(/i\/o error|input\/output error/i);
});
