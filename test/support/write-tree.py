# Fills a directory with entries and attributes that a copy could lose: write-tree.py DIRECTORY SEED
# It is Python because Node has no calls relative to a descriptor, and so cannot pass PATH_MAX.
import fcntl, os, random, stat, struct, subprocess, sys

GET_FLAGS, SET_FLAGS = 0x80086601, 0x40086602
IMMUTABLE, APPEND, NODUMP, NOATIME = 0x10, 0x20, 0x40, 0x80
os.chdir(sys.argv[1])
random.seed(int(sys.argv[2]))
ODD = [b'-rf', b' ', b'new\nline', b'\xff\xfe', b'a\\b', b'%25=', 'caf\u00e9'.encode(), b'x' * 99, b'y' * 240, b'.wh.x', b'*']
directories, files, locks = [os.open('.', os.O_RDONLY)], [], []

def decorate(parent, name, kind):
    at = dict(dir_fd=parent, follow_symlinks=False)
    os.chown(name, *random.choices([0, 70, 65534, 2097152, 4000000000], k=2), **at)
    if kind == 'symlink': return
    os.chmod(name, random.choice([0, 0o600, 0o755, 0o4755, 0o2770, 0o1777]), dir_fd=parent)
    if kind not in ('file', 'directory'): return
    fd = os.open(name, os.O_RDONLY, dir_fd=parent)
    tool = lambda *words: subprocess.run([*words, '/proc/self/fd/%d' % fd], pass_fds=[fd], check=True)
    for key in random.sample(['user.a', 'user.b=%c', 'trusted.mark'], random.randrange(3)):
        os.setxattr(fd, key, random.randbytes(random.choice([0, 1, 300])))
    if random.random() < 0.2: tool('setfacl', '-m', 'u:1234:rw,g:3000000000:r' + (',d:g:77:rx' if kind == 'directory' else ''))
    if random.random() < 0.25: locks.append((fd, random.choice([IMMUTABLE, APPEND, NODUMP, NOATIME])))

for count in range(60):
    parent = random.choice(directories + directories[-1:] * 3)
    name = random.choice(ODD) + str(count).encode()
    kind = random.choice(['file'] * 4 + ['directory'] * 3 + ['link'] * 2 + ['symlink', 'fifo', 'device'])
    if kind == 'link' and files:
        other, first = random.choice(files)
        os.link(first, name, src_dir_fd=other, dst_dir_fd=parent, follow_symlinks=False)
        continue
    if kind == 'directory':
        for level in range(random.choice([1, 1, 1, 25])):
            if level: parent, name = directories[-1], b'z' * 200 + b'%d.%d' % (count, level)
            os.mkdir(name, dir_fd=parent)
            directories.append(os.open(name, os.O_RDONLY, dir_fd=parent))
    elif kind == 'symlink': os.symlink(random.choice([b'/etc/passwd', b'../..', b'n' * 1000, b'\xff\n']), name, dir_fd=parent)
    elif kind == 'fifo': os.mkfifo(name, dir_fd=parent)
    elif kind == 'device': os.mknod(name, random.choice([stat.S_IFCHR, stat.S_IFBLK]), os.makedev(240, 70000), dir_fd=parent)
    else:
        kind, fd = 'file', os.open(name, os.O_WRONLY | os.O_CREAT, dir_fd=parent)
        for piece in range(random.randrange(4)):
            os.pwrite(fd, random.randbytes(random.choice([1, 512, 4096, 70000])), random.choice([0, 0, 511, 1 << 20]))
        if random.random() < 0.2: os.ftruncate(fd, 3 << 20)
        os.close(fd)
    decorate(parent, name, kind)
    if kind != 'directory': files.append((parent, name))

times = lambda: dict(ns=(0, random.choice([0, -1500000000, 981173106789012345, 2100000000 * 10**9 + 1])))
for parent, name in files: os.utime(name, **times(), dir_fd=parent, follow_symlinks=False)
os.chown('.', 70, 71)
for fd in directories: os.utime(fd, **times())
for fd, flag in locks:
    flags, = struct.unpack('i', fcntl.ioctl(fd, GET_FLAGS, bytes(4)))
    fcntl.ioctl(fd, SET_FLAGS, struct.pack('i', flags | flag))
