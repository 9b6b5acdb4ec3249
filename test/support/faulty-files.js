import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { run, scratch, start, until } from './commands.js';
import { mountPoints } from './leftovers.js';

const FILESYSTEM = `
import errno, os, sys
from fusepy import FUSE, FuseOSError, Operations
DATA = b'content\\n' * 200000

class Files(Operations):
    def getattr(self, path, fh=None):
        if path == '/': return dict(st_mode=0o40755, st_nlink=2)
        if path == '/blockless': return dict(st_mode=0o100644, st_nlink=1, st_size=len(DATA), st_blocks=0)
        raise FuseOSError(errno.ENOENT)
    def readdir(self, path, fh): return ['.', '..', 'blockless']
    def read(self, path, size, offset, fh):
        if offset > 1000000 and os.path.exists(sys.argv[2]): raise FuseOSError(errno.EIO)
        return DATA[offset:offset + size]

FUSE(Files(), sys.argv[1], foreground=True, nothreads=True)`;

/** A FUSE filesystem with one file, `blockless`, that reports no blocks, as on some network filesystems. */
export async function mountFaultyFiles() {
  const [path, failing] = [scratch(), join(scratch(), 'failing')];
  const server = start('/usr/bin/python3', ['-c', FILESYSTEM, path, failing]);
  await until(() => mountPoints().includes(path), server.output);
  return {
    path,
    failReads: () => writeFileSync(failing, ''),
    unmount: () => until(() => run('umount', [path]).then(() => true)).then(() => server.exited),
  };
}
