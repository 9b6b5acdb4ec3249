#include "attributes.h"

#include <linux/limits.h>
#include <sys/ioctl.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>

#include <cstring>
#include <fstream>
#include <set>

#include "directories.h"
#include "report.h"

namespace {

bool IsOpen(mode_t mode) { return S_ISREG(mode) || S_ISDIR(mode); }

timespec TimeOf(const statx_timestamp& time) { return {time.tv_sec, time.tv_nsec}; }

// statfs calls every FUSE filesystem the same, so only the mount table tells.
bool IsOnRclone(int fd) {
  static std::set<std::string> known;
  Stat stat;
  Check(StatAt(fd, "", stat), "stat");
  std::string device = std::to_string(stat.stx_dev_major) + ":" + std::to_string(stat.stx_dev_minor);
  if (known.count(device)) return true;
  std::ifstream table("/proc/self/mountinfo");
  for (std::string id, parent, number, rest; table >> id >> parent >> number && std::getline(table, rest);) {
    if (number == device && rest.find(" - fuse.rclone ") != rest.npos) return known.insert(device), true;
  }
  return false;
}

std::map<std::string, std::string> ReadXattrs(int fd, bool isOpen) {
  static char names[XATTR_LIST_MAX], value[XATTR_SIZE_MAX];
  std::string path = isOpen ? "" : ProcPath(fd);
  auto list = [&](size_t room) { return isOpen ? flistxattr(fd, names, room) : listxattr(path.c_str(), names, room); };
  // The kernel allocates as much as it is offered, and most files have none.
  ssize_t length = list(0);
  if (length == 0 || (length < 0 && ErrnoIs(ENOTSUP, ENOSYS, ENOENT))) return {};
  // Debian's rclone says this of every file.
  if (length < 0 && errno == EIO && IsOnRclone(fd)) return {};
  length = Check(list(sizeof names), "listxattr");
  std::map<std::string, std::string> xattrs;
  for (char* name = names; name < names + length; name += strlen(name) + 1) {
    // xfs lists each ACL a second time, and btrfs shows the compression flag as an xattr.
    if (StartsWith(name, "trusted.SGI_ACL_") || StartsWith(name, "btrfs.")) continue;
    ssize_t size =
        isOpen ? fgetxattr(fd, name, value, sizeof value) : getxattr(path.c_str(), name, value, sizeof value);
    if (size >= 0 || errno != ENODATA) xattrs[name].assign(value, Check(size, "getxattr"));
  }
  return xattrs;
}

// ext4 also says ENOSPC when a file's xattrs pass the size of one block.
bool HasRoom(int fd) {
  struct statvfs space;
  return fstatvfs(fd, &space) == 0 && space.f_bavail * space.f_frsize > (1 << 20);
}

void WriteXattrs(int fd, const Attributes& attributes, bool acls, const PathForNotes& path) {
  for (auto& [name, value] : attributes.xattrs) {
    if ((name == kAccessAcl || name == kDefaultAcl) != acls) continue;
    int set = IsOpen(attributes.mode) ? fsetxattr(fd, name.c_str(), value.data(), value.size(), 0)
                                      : setxattr(ProcPath(fd).c_str(), name.c_str(), value.data(), value.size(), 0);
    if (set == 0) continue;
    int number = errno;
    bool refused = ErrnoIs(ENOTSUP, ENOSYS, E2BIG, ERANGE, EINVAL, EPERM, EACCES) || (number == ENOSPC && HasRoom(fd));
    if (!refused) throw Failure{number, "setxattr"};
    Note(acls ? "acl" : "xattr", path);
  }
}

}  // namespace

Attributes ReadAttributes(int fd, const Stat& stat) {
  bool isOpen = IsOpen(stat.stx_mode);
  return {stat.stx_mode,          stat.stx_uid,
          stat.stx_gid,           TimeOf(stat.stx_atime),
          TimeOf(stat.stx_mtime), makedev(stat.stx_rdev_major, stat.stx_rdev_minor),
          ReadXattrs(fd, isOpen), isOpen ? FlagsOf(fd) : 0};
}

// In this order, because a change of owner clears set-ID bits and file capabilities, and chmod changes an ACL's mask.
void WriteAttributes(int fd, const Attributes& attributes, const PathForNotes& path) {
  bool isOpen = IsOpen(attributes.mode);
  mode_t mode = attributes.mode & 07777;
  timespec times[] = {attributes.atime, attributes.mtime};
  Check(fchownat(fd, "", attributes.uid, attributes.gid, AT_EMPTY_PATH), "chown");
  WriteXattrs(fd, attributes, false, path);
  if (!S_ISLNK(attributes.mode)) Check(isOpen ? fchmod(fd, mode) : chmod(ProcPath(fd).c_str(), mode), "chmod");
  WriteXattrs(fd, attributes, true, path);
  Check(isOpen ? futimens(fd, times) : utimensat(AT_FDCWD, ProcPath(fd).c_str(), times, 0), "utimens");
  if (isOpen) AddFlags(fd, attributes.flags & ~kLockingFlags, path);
}

unsigned FlagsOf(int fd) {
  unsigned flags = 0;
  return ioctl(fd, FS_IOC_GETFLAGS, &flags) == 0 ? flags & kUserFlags : 0;
}

bool ChangeFlags(int fd, unsigned set, unsigned clear) {
  unsigned before = 0;
  if (ioctl(fd, FS_IOC_GETFLAGS, &before) < 0) return false;
  unsigned after = (before | set) & ~clear;
  return after == before || ioctl(fd, FS_IOC_SETFLAGS, &after) == 0;
}

void AddFlags(int fd, unsigned flags, const PathForNotes& path) {
  if (flags == 0) return;
  // A filesystem refuses the whole set for one flag that it lacks.
  if (!ChangeFlags(fd, flags, 0)) {
    for (unsigned flag = 1; flag != 0; flag <<= 1) {
      if (flags & flag) ChangeFlags(fd, flag, 0);
    }
  }
  if ((FlagsOf(fd) & flags) != flags) Note("flags", path);
}
