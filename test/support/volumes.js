import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { attempt, run, scratch, sh, start, until } from './commands.js';

export const MiB = 2 ** 20;

/** The kinds of volume whose data tsvol owns, each with a function that gives its options. */
export const OWNED = {
  dir: () => ({}),
  overlay: () => ({ base: scratch() }),
  ext4: () => ({ size: '32M' }),
  instant: () => ({ size: '32M', instant_snapshots: 'true' }),
  xfs: () => ({ size: '300M', fs: 'xfs', sparse: 'true' }),
  btrfs: () => ({ size: '256M', fs: 'btrfs', sparse: 'true' }),
};

/** Runs `work` on the mounted volume. */
export async function mounted(daemon, name, work) {
  const path = await daemon.mount(name, 'visitor');
  try {
    return await work(path);
  } finally {
    await daemon.unmount(name, 'visitor');
  }
}

export function writeFiles(directory, files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(directory, name)), { recursive: true });
    writeFileSync(join(directory, name), content, { flush: true });
  }
}

export const put = (daemon, name, files) => mounted(daemon, name, (path) => writeFiles(path, files));
export const get = (daemon, name, file) => mounted(daemon, name, (path) => readFileSync(join(path, file), 'utf8'));

/** What a container is to the kernel: a process that has `path` bound in a mount namespace of its own. */
export async function startUser(path, script = 'exec sleep 1d') {
  const inside = scratch();
  const bind = `mount --bind "$1" "$2"; cd "$2"; echo ready; ${script}`;
  const user = start('unshare', ['--mount', 'sh', '-ec', bind, 'sh', path, inside]);
  await until(() => user.output().includes('ready'), user.output);
  return { ...user, view: `/proc/${user.child.pid}/root${inside}`, stop: () => user.stop('SIGKILL') };
}

/** Mounts a new filesystem of its own. */
export async function scratchDisk(fs, size) {
  const [image, path] = [join(scratch(), 'disk'), scratch()];
  await sh(
    'truncate -s "$2" "$1"; "mkfs.$3" -q $4 "$1" >/dev/null',
    image,
    size,
    fs,
    fs === 'ext4' ? '-m0 -b4096' : '',
  );
  const disk = {
    path,
    mount: () => run('mount', ['-o', 'loop', image, path]),
    /** Waits for the device to go too, so that the next mount reads the image afresh. */
    async unmount() {
      await until(() => run('umount', [path]).then(() => true));
      await until(async () => (await attempt('losetup', ['-j', image])).stdout === '');
    },
  };
  await disk.mount();
  return disk;
}

/** Fills a directory with every kind of entry and attribute that a copy could lose. */
export function writeAwkwardTree(directory) {
  return sh(
    `cd "$1"; mkdir -p deep/er empty; echo text > deep/er/file; ln deep/er/file hard; ln -s ../nowhere deep/dangling
     ln -s /etc/passwd absolute; mkfifo fifo; mknod null c 1 3; echo odd > $'new\\nline \\xff'; echo dash > ./-rf
     truncate -s 8M sparse; echo middle | dd of=sparse bs=1 seek=4000000 conv=notrunc status=none
     echo program > suid; chown 1234:5678 suid; chmod 4755 suid; chown -h 42:43 absolute
     setfattr -n user.note -v hello hard; setfattr -n trusted.mark -v 0x00ff suid
     setfacl -m u:1234:rw hard; setfacl -d -m g:77:rx deep; chown 70:70 .; chmod 710 .
     touch -h -d '2001-02-03 04:05:06.789012345' hard absolute deep empty .`,
    directory,
  );
}

/** All that should survive a copy, as text to compare. */
export function describeTree(directory) {
  return sh(
    `cd "$1"; export LC_ALL=C
     find . -printf '%p %y %U:%G %m %T@ %l\\n' | sort
     find . -type f -exec md5sum {} + | sort
     find . ! -type l -print0 | sort -z | xargs -0 getfattr -h -d -m - -e hex
     [ ! -e hard ] || find . -samefile hard | sort
     [ ! -e sparse ] || echo "sparse: $(($(stat -c %b sparse) < 1000))"`,
    directory,
  );
}

/** A directory for PATH in which each named program is a shell script. */
export function fakeTools(scripts) {
  const directory = scratch();
  for (const [name, script] of Object.entries(scripts)) {
    writeFileSync(join(directory, name), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  }
  return `${directory}:${process.env.PATH}`;
}
