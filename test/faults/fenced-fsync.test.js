// A host loses its pool in the middle of an fsync. The data's write had reached the server, and is answered late with
// success. Every later write fails, and flushes succeed. A pool on real Ceph does this only now and then.
import { existsSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { FILESYSTEMS, makeFilesystem } from '#src/backends/loop/filesystems.js';
import { run, scratch, sh, start, until } from '../support/commands.js';
import { mountPoints } from '../support/leftovers.js';

const SHARE = `
import errno, os, sys, pyfuse3, trio
directory, target = sys.argv[1:]
image = os.open(directory + '/image', os.O_RDWR)

class Share(pyfuse3.Operations):
    async def getattr(self, inode, context=None):
        entry = pyfuse3.EntryAttributes()
        entry.st_ino, entry.st_mode, entry.st_size = inode, 0o40700 if inode == 1 else 0o100600, os.fstat(image).st_size
        return entry
    async def lookup(self, parent, name, context): return await self.getattr(2)
    async def open(self, inode, flags, context): return pyfuse3.FileInfo(fh=inode)
    async def read(self, handle, offset, size): return os.pread(image, size, offset)
    async def fsync(self, handle, datasync): pass
    async def write(self, handle, offset, data):
        if os.path.exists(directory + '/fenced'): raise pyfuse3.FUSEError(errno.EIO)
        if b'the last record' in data:
            open(directory + '/fenced', 'w').close()
            while not os.path.exists(directory + '/answer'): await trio.sleep(0.02)
        return os.pwrite(image, data, offset)

pyfuse3.init(Share(), target, set())
trio.run(lambda: pyfuse3.main(min_tasks=8))`;

/** Returns whether the fsync was confirmed, and whether the next host has the record. */
async function appendWhileFenced(fs) {
  const [directory, share, top] = [scratch(), scratch(), scratch()];
  const [image, { minimum, mountData }] = [join(directory, 'image'), FILESYSTEMS[fs]];
  writeFileSync(image, '');
  truncateSync(image, minimum);
  await makeFilesystem(FILESYSTEMS[fs], image, minimum, AbortSignal.timeout(60_000));
  const server = start('/usr/bin/python3', ['-c', SHARE, directory, share]);
  await until(() => mountPoints().includes(share), server.output);
  async function mountFrom(path) {
    const device = await run('losetup', ['--find', '--show', '--direct-io=on', '--sector-size=4096', path]);
    await run('mount', ['-t', fs, '-o', mountData, device, top]).finally(() => run('losetup', ['-d', device]));
  }

  await mountFrom(join(share, 'image'));
  // Longer than what btrfs keeps among its metadata.
  await sh('cd "$1"; seq 1500 >log; sync . log', top);
  const append = `echo the last record | dd of="$0/log" oflag=append conv=notrunc,fsync`;
  const writer = start('sh', ['-c', append, top]);
  await until(() => existsSync(join(directory, 'fenced')), writer.output);
  // It commits the journal, as a timer or any other writer may. btrfs makes it wait for the answer.
  const other = start('sh', ['-c', 'mkdir "$0/other"; sync "$0"', top]);
  await Promise.race([other.exited, new Promise((resolve) => setTimeout(resolve, 3000))]);
  writeFileSync(join(directory, 'answer'), '');
  const [{ code }] = await Promise.all([writer.finished, other.finished]);
  await run('umount', [top]);
  await until(() => run('umount', [share]).then(() => true));
  await server.exited;

  await mountFrom(image);
  const last = await sh('tail -1 "$1"/log', top).finally(() => run('umount', [top]));
  return { confirmed: code === 0, kept: last === 'the last record' };
}

const isOffered = (fs) => FILESYSTEMS[fs].reportsLostJournal;

test.each(Object.keys(FILESYSTEMS).filter(isOffered))('%s, which shared pools offer, fails that fsync', async (fs) => {
  expect(await appendWhileFenced(fs)).toEqual({ confirmed: false, kept: false });
});

test('ext4, which they refuse, confirms it and loses the record', async () => {
  expect(isOffered('ext4')).toBe(false);
  expect(await appendWhileFenced('ext4')).toEqual({ confirmed: true, kept: false });
});
