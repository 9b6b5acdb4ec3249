# Prints all that should survive a copy, a line for each entry, at any depth: describe-tree.py DIRECTORY
import collections, fcntl, hashlib, os, stat, struct, sys

GET_FLAGS, USER_FLAGS = 0x80086601, 0xF0
lines, names = [], collections.defaultdict(list)

def describe(path, name, parent):
    info = os.stat(name, dir_fd=parent, follow_symlinks=False)
    facts = [stat.filemode(info.st_mode), info.st_uid, info.st_gid, info.st_mtime_ns, info.st_rdev]
    if stat.S_ISLNK(info.st_mode): facts.append(os.readlink(name, dir_fd=parent))
    if stat.S_ISREG(info.st_mode) or stat.S_ISDIR(info.st_mode):
        fd = os.open(name, os.O_RDONLY, dir_fd=parent)
        facts.append(struct.unpack('i', fcntl.ioctl(fd, GET_FLAGS, bytes(4)))[0] & USER_FLAGS)
        facts += [(key, os.getxattr(fd, key).hex()) for key in sorted(os.listxattr(fd)) if 'SGI_ACL' not in key]
        if stat.S_ISREG(info.st_mode):
            has_hole = info.st_blocks * 512 < info.st_size - 500000
            facts += [hashlib.md5(os.read(fd, info.st_size)).hexdigest(), has_hole]
        os.close(fd)
    if not stat.S_ISDIR(info.st_mode):
        facts.append(info.st_nlink)
        names[info.st_dev, info.st_ino].append(path)
    lines.append(ascii([path, *facts]))

os.chdir(sys.argv[1])
for directory, directories, others, fd in os.fwalk('.'):
    if directory == '.': describe('.', '.', fd)
    place = hashlib.md5(os.fsencode(directory)).hexdigest()[:6]
    for name in directories + others: describe(f'{place}/{name}', name, fd)
lines += [ascii(['one file', *sorted(paths)]) for paths in names.values() if len(paths) > 1]
print('\n'.join(sorted(lines)))
